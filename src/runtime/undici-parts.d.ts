// The parts of undici that are imported one by one, under the types that its index gives them.
declare module "undici/lib/dispatcher/client.js" {
  export { Client as default } from "undici";
}
declare module "undici/lib/core/connect.js" {
  export { buildConnector as default } from "undici";
}
declare module "undici/lib/core/symbols.js" {
  const symbols: Record<"kKeepAliveTimeoutValue" | "kKeepAliveDefaultTimeout", symbol>;
  export default symbols;
}
