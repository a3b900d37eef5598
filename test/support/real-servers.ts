// Programs from the system's packages. A test that needs a missing one is skipped, except in CI, which installs them.
import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { connect } from "node:net";
import { dirname } from "node:path";
import { expect, onTestFinished } from "vitest";
import { freePort } from "../../demo/stand-ins/server.ts";
import { tempFile, tempFolder } from "./harness.ts";

const env = { PATH: `${process.env.PATH}:/usr/sbin` };

export function has(command, ...args) {
  const { error, status } = spawnSync(command, args.length > 0 ? args : ["--version"], { env });
  return Boolean(process.env.CI) || (!error && (args.length === 0 || status === 0));
}

/** Runs the command that `commandFor` makes of a free port, and gives the port once it accepts. */
export async function serve(commandFor) {
  const port = await freePort();
  const [command, ...args] = commandFor(port);
  const child = spawn(command, args, { env, stdio: "ignore", detached: true });
  onTestFinished(() => void process.kill(-child.pid, "SIGKILL"));
  const accepts = async () => {
    const socket = connect(port, "127.0.0.1");
    await once(socket, "connect").finally(() => socket.destroy());
    return true;
  };
  await expect.poll(accepts).toBe(true);
  return port;
}

/** Each answers 200, sends no Keep-Alive hint, and closes a connection that has been idle for `seconds`. */
export const IDLE_CLOSERS = {
  gunicorn: (seconds) => (port) => {
    const app = `def app(request, start):
    request["wsgi.input"].read()
    start("200 OK", [("Content-Length", "2")])
    return [b"ok"]`;
    const folder = dirname(tempFile(app, "app.py"));
    return ["gunicorn", "--chdir", folder, "--threads=2", `--keep-alive=${seconds}`, `-b127.0.0.1:${port}`, "app:app"];
  },
  nginx: (seconds) => (port) => {
    const folder = tempFolder();
    const paths = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((use) => `${use}_temp_path ${folder};`);
    const config = `daemon off; master_process off; pid ${folder}/pid; events {}
      http { access_log off; ${paths.join(" ")} keepalive_timeout ${seconds}s;
        server { listen 127.0.0.1:${port}; return 200 ok; } }`;
    return ["nginx", "-e", "stderr", "-c", tempFile(config)];
  },
  haproxy: (seconds) => (port) => {
    const config = `frontend api
      mode http
      bind 127.0.0.1:${port}
      option http-buffer-request
      timeout client 30s
      timeout http-keep-alive ${seconds}s
      http-request return status 200 content-type text/plain string ok\n`;
    return ["haproxy", "-db", "-f", tempFile(config)];
  },
};
