import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { utimesSync } from 'node:fs';
import { load } from '../../dist/index.js';
import { openStore } from '../../dist/storage/open-store.js';
import { file } from '../support/harness.js';
import { startFtp, startS3, startSftp } from '../support/remote-servers.js';

let seconds = 1_700_000_000;

/** Puts a file on a server, dated later than the one before it. */
export async function put(server, name, content) {
  if (server.root) return utimesSync(file(name, content, server.root), ++seconds, seconds);
  const { store, path } = await openStore(`${server.url}/${name}`, server.env);
  await store.write(path, Buffer.from(content));
  await store.close();
}

/** A load in this process. The summary also has the `notices`, as one string. */
export async function loadFrom(inputs, to, options = {}) {
  const notices = [];
  const onNotice = (notice) => notices.push(notice);
  const summary = await load({ inputs: [inputs].flat(), to, workers: 0, bloomMb: 1, cacheMb: 1, onNotice, ...options });
  return { ...summary, notices: notices.join('\n') };
}

/** The servers that can list, each as `{ url, env, relay, put, stop }`, where `url` and `env` lead through the relay. */
export const RELAYED = {
  ftp: () => relayed(startFtp),
  sftp: () => relayed(startSftp, ({ hostKeys }) => ({ SFTP_HOST_KEY: hostKeys.ed25519 })),
  s3: () => relayed(startS3, (_, port) => ({ AWS_ENDPOINT_URL: `http://127.0.0.1:${port}` })),
};

async function relayed(start, moreEnv = () => ({})) {
  const server = await start();
  const relay = await startRelay(server.port);
  return {
    url: server.url.replace(`:${server.port}`, `:${relay.port}`),
    env: { ...server.env, ...moreEnv(server, relay.port) },
    client: server.client,
    relay,
    put: (name, content) => put(server, name, content),
    stop: () => Promise.all([relay.close(), server.stop()]),
  };
}

/**
 * Stands in front of a test server, and of the data ports that an FTP server announces. `bytes` counts what the server
 * has sent. After `fail(count, how, then)`, each connection is `cut` or falls `silent` past its first `count` bytes.
 */
async function startRelay(port) {
  const [servers, sockets] = [[], new Set()];
  let fault;
  const relay = {
    bytes: 0,
    fail: (count, how, then) => (fault = count && { count, how, then }),
    cutAll: () => sockets.forEach((socket) => socket.destroy()),
    close: () => (relay.cutAll(), servers.forEach((server) => server.close())),
  };
  async function forward(client, target) {
    const server = connect({ port: target, host: '127.0.0.1', noDelay: true });
    for (const socket of [client, server]) sockets.add(socket.on('error', () => {}));
    client.on('close', () => server.destroy()).pipe(server, { end: false });
    let sent = 0;
    for await (let piece of server) {
      const [, announced] = /^229 .*\|(\d+)\|/.exec(piece.toString('latin1', 0, 80)) ?? [];
      if (announced) piece = Buffer.from(`229 (|||${await listen(Number(announced))}|)\r\n`);
      const room = fault ? Math.max(0, fault.count - sent) : Infinity;
      sent += piece.length;
      relay.bytes += Math.min(room, piece.length);
      await new Promise((written) => client.write(piece.subarray(0, room), written));
      if (room >= piece.length) continue;
      const { how, then } = fault;
      await then?.();
      if (how === 'silent') return;
      break;
    }
    client.end();
  }
  async function listen(target) {
    const server = createServer({ noDelay: true }, (client) => forward(client, target).catch(() => client.destroy()));
    await once(server.listen(0, '127.0.0.1'), 'listening');
    servers.push(server);
    return server.address().port;
  }
  return Object.assign(relay, { port: await listen(port) });
}
