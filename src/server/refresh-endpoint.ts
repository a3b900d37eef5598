import type { IncomingMessage, ServerResponse } from "node:http";
import { resolve } from "node:path";
import { Failure } from "../failure.ts";
import type { Refresher } from "../files/refresher.ts";
import { decodeText } from "../input.ts";
import { sendError, sendJson } from "../proxy/error-reply.ts";
import { readSmallBody } from "../proxy/upload.ts";
import { parseJsonObject } from "../secret/json.ts";

export async function answerRefresh(
  request: IncomingMessage,
  response: ServerResponse,
  files: Refresher[],
): Promise<void> {
  if (request.method !== "POST") throw new Failure("bad_request", "The refresh endpoint takes POST only");
  const body = await readSmallBody(request);
  if (!body) throw new Failure("bad_request", "The body is larger than 64 KiB");
  const filename = parseJsonObject(decodeText(body) ?? "")?.filename;
  if (typeof filename !== "string" || filename === "") {
    throw new Failure("bad_request", 'The body must be JSON such as {"filename": "/secrets/db"}');
  }

  const refresher = files.find(({ file }) => file.path === resolve(filename));
  if (!refresher) throw new Failure("unknown_file", "No provider writes that file");
  const failure = await refresher.refresh();
  if (failure) sendError(response, failure, 500);
  else sendJson(response, 200, JSON.stringify({ status: "refreshed" }));
}
