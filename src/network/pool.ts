import { Connection, type ConnectionOwner, type Route } from "./connection.ts";

/** So many TLS handshakes keep a core busy for longer than a round trip, so more at once would only cost memory. */
const MAX_OPENING = 48;
/** A backend that accepts nothing must not make its callers queue for their timeouts. */
const MAX_WAIT_MS = 1_000;

/** One origin's connections. undici's own pool searches them all for each request, and hides which it chose. */
export class Pool implements ConnectionOwner {
  private readonly idle: Connection[] = [];
  private readonly waiting = new Set<() => void>();
  private opening = 0;
  private isClosed = false;

  constructor(private readonly route: Route) {}

  /** Undefined unless a burst is opening many connections. Then one that comes free may spare us another. */
  waitForRoom(): Promise<void> | undefined {
    if (this.idle.length > 0 || this.opening < MAX_OPENING) return undefined;
    return new Promise((resolve) => {
      const wake = (): void => {
        clearTimeout(timer);
        this.waiting.delete(wake);
        resolve();
      };
      const timer = setTimeout(wake, MAX_WAIT_MS);
      this.waiting.add(wake);
    });
  }

  /** For a request to be dispatched at once. The one used last is the least likely to have been given up by its peer. */
  take(mustBeNew = false): Connection {
    while (this.idle.at(-1)?.isTooOld) this.idle.pop()?.close();
    return (mustBeNew ? undefined : this.idle.pop()) ?? new Connection(this.route, this);
  }

  countOpening(change: 1 | -1): void {
    this.opening += change;
    if (this.opening < MAX_OPENING && change < 0) this.wakeOne();
  }

  release(connection: Connection): void {
    if (this.isClosed) connection.close();
    else this.idle.push(connection);
    this.wakeOne();
  }

  forget(connection: Connection): void {
    const index = this.idle.indexOf(connection);
    if (index >= 0) this.idle.splice(index, 1);
  }

  /** Requests under way finish first. */
  close(): void {
    this.isClosed = true;
    for (const connection of this.idle.splice(0)) connection.close();
  }

  private wakeOne(): void {
    if (this.waiting.size > 0) this.waiting.values().next().value?.();
  }
}
