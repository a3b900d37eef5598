import { matching, required } from "../../keys/fields.ts";
import type { Signing } from "./stamp.ts";

export const sigv4: Signing = {
  keys: {
    service: required(
      matching("a service's signing name, such as lambda", /^[a-z0-9-]+$/),
      "The signing name: `lambda`, `execute-api`, `appsync`, `s3` and so on.",
    ),
  },
  async open({ service, region }) {
    const { sigv4Stamp } = await import("./sigv4.ts");
    return (secret) => sigv4Stamp(String(service), String(region), secret);
  },
};
