import { matching, required } from "../../keys/fields.ts";
import { NEVER_THE_CALLERS } from "./sigv4-headers.ts";
import type { Signing } from "./stamp.ts";

export const sigv4: Signing = {
  keys: {
    service: required(
      matching("a service's signing name, such as lambda", /^[a-z0-9-]+$/),
      "The signing name: `lambda`, `execute-api`, `appsync`, `s3` and so on.",
    ),
  },
  owns: (lowerName) => NEVER_THE_CALLERS.includes(lowerName),
  async open({ service, region }) {
    const { sigv4Stamp } = await import("./sigv4.ts");
    return (secret, others) => sigv4Stamp(String(service), String(region), secret, others);
  },
};
