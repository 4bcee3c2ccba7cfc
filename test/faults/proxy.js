import { once } from 'node:events';
import { connect, createServer } from 'node:net';

/**
 * Stands on loopback in front of the test server at `url`. `judge` sees each message of a client, as text, with an
 * object that lasts as long as its connection. It may answer `request` or `reply`, to cut the connection and lose that.
 */
export async function startProxy(url, judge) {
  const target = new URL(url);
  const { hostname, port } = target;
  const proxy = createServer({ noDelay: true }, (client) => {
    const server = connect({ host: hostname, port, noDelay: true });
    const session = {};
    let lost;
    const cut = () => [client, server].forEach((socket) => socket.destroy());
    client.on('data', (bytes) => {
      lost ??= judge(bytes.toString('latin1'), session);
      if (lost === 'request') cut();
      else server.write(bytes);
    });
    server.on('data', (bytes) => (lost ? cut() : client.write(bytes)));
    client.on('error', cut).on('close', () => server.end());
    server.on('error', cut).on('close', () => client.end());
  }).listen(0, '127.0.0.1');
  await once(proxy, 'listening');
  target.port = proxy.address().port;
  // The judge must be able to read the messages.
  target.search = url.startsWith('mysql') ? 'ssl-mode=DISABLED&allowPublicKeyRetrieval=true' : 'sslmode=disable';
  return { url: target.href, close: () => void proxy.close() };
}
