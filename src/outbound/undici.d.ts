// undici's index also loads fetch, WebSocket, caches and mocks, which cost start time and memory.
// These are the three parts in use, under the types that its index gives them.
declare module "undici/lib/dispatcher/pool.js" {
  export { Pool as default } from "undici";
}
declare module "undici/lib/dispatcher/client.js" {
  export { Client as default } from "undici";
}
declare module "undici/lib/core/connect.js" {
  export { buildConnector as default } from "undici";
}
