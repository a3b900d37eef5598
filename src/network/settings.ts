import { duration, type Values, withDefault } from "../keys/fields.ts";
import { added } from "../keys/near-miss.ts";

export const connectionKeys = added({
  backend_idle_timeout: withDefault(
    duration(0.001, 600),
    1,
    "How long an idle connection is reused, unless the backend's `Keep-Alive` header says otherwise.",
  ),
  backend_connection_age: withDefault(duration(0.001, 86_400), 60, "An older connection takes no new request."),
});

export type ConnectionSettings = Values<typeof connectionKeys>;
