import type { ServerResponse } from 'node:http';
import type { Live } from '../protocol';

/** The open pages. Each gets a line of JSON whenever the catalog changes, and one that is slow skips to the newest. */
export class Viewers {
  private readonly told = new Map<ServerResponse, string>();
  private line = '';

  add(response: ServerResponse): void {
    response.writeHead(200, { 'content-type': 'application/x-ndjson' }).flushHeaders();
    response.on('drain', () => this.tell(response)).on('close', () => this.told.delete(response));
    this.told.set(response, '');
    this.tell(response);
  }

  announce(live: Live): void {
    this.line = `${JSON.stringify(live)}\n`;
    for (const response of this.told.keys()) this.tell(response);
  }

  private tell(response: ServerResponse): void {
    if (response.writableNeedDrain || this.told.get(response) === this.line) return;
    this.told.set(response, this.line);
    response.write(this.line);
  }
}
