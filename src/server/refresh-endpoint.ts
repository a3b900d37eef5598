import type { IncomingMessage, ServerResponse } from "node:http";
import { resolve } from "node:path";
import { Failure } from "../base/failure.ts";
import { decodeText } from "../base/input.ts";
import { parseJsonObject } from "../base/json.ts";
import type { Refresher } from "../files/refresher.ts";
import { readBody } from "../proxy/relay/upload.ts";
import { sendError, sendJson } from "./error-reply.ts";

/** graphql-engine gives up after 30 s, and then loses its retry of the login. */
const ANSWER_WITHIN_MS = 14_000;

export async function answerRefresh(
  request: IncomingMessage,
  response: ServerResponse,
  files: Refresher[],
): Promise<void> {
  if (request.method !== "POST") throw new Failure("bad_request", "The refresh endpoint takes POST only");
  const body = await readBody(request);
  if (!body) throw new Failure("bad_request", "The body is larger than 64 KiB");
  const filename = parseJsonObject(decodeText(body) ?? "")?.filename;
  if (typeof filename !== "string" || filename === "") {
    throw new Failure("bad_request", 'The body must be JSON such as {"filename": "/secrets/db"}');
  }

  const refresher = files.find(({ file }) => file.path === resolve(filename));
  if (!refresher) throw new Failure("unknown_file", "No provider writes that file");
  const failure = await inTime(refresher.refresh());
  if (failure) sendError(response, failure, 500);
  else sendJson(response, 200, JSON.stringify({ status: "refreshed" }));
}

function inTime(round: Promise<Failure | undefined>): Promise<Failure | undefined> {
  return new Promise((resolve) => {
    const late = (): void => resolve(new Failure("store_unavailable", "The fetch has not ended in time, and goes on"));
    const timer = setTimeout(late, ANSWER_WITHIN_MS);
    void round.then(resolve).finally(() => clearTimeout(timer));
  });
}
