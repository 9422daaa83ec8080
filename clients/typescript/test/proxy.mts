import { once } from "node:events";
import { createServer, request } from "node:http";
import type { AddressInfo } from "node:net";
import { text } from "node:stream/consumers";
import type { TestContext } from "node:test";

type Fault = "bad gateway" | "lost answer" | "silence";

/** Stands between a client and the stack. It notes each request's body, and can fail or stall. */
export async function startProxy(test: TestContext) {
  const proxy = { url: "", bodies: [] as string[], faults: [] as Fault[], lastingFault: null as Fault | null };
  const server = createServer(async (incoming, outgoing) => {
    const body = await text(incoming);
    proxy.bodies.push(body);
    const fault = proxy.faults.shift() ?? proxy.lastingFault;
    if (fault === "silence") return;
    if (fault === "bad gateway") return outgoing.writeHead(502).end("<h1>Bad gateway</h1>");
    const { method, headers } = incoming;
    request(`${process.env.BILLING_URL}${incoming.url}`, { method, headers }, (answer) => {
      if (fault === "lost answer") answer.resume().on("end", () => outgoing.destroy());
      else answer.pipe(outgoing.writeHead(answer.statusCode ?? 500));
    }).end(Buffer.from(body));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  test.after(() => server.close().closeAllConnections());
  proxy.url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  return proxy;
}
