// The TypeScript half of clients.py. It reads the API key from standard input, and prints two rates.
import { readFileSync } from "node:fs";
import { Tempobill } from "../clients/typescript/dist/index.js";

const [url, atOnce, seconds] = process.argv.slice(2);
const billing = new Tempobill({ url, apiKey: readFileSync(0, "utf8") });

async function rate(call) {
  const started = performance.now();
  let calls = 0;
  const keepCalling = async () => {
    while (performance.now() < started + seconds * 1000) {
      await call(billing.account(`account-${calls++ % 1000}`));
    }
  };
  await Promise.all(Array.from({ length: Number(atOnce) }, keepCalling));
  return (calls * 1000) / (performance.now() - started);
}

const batched = await rate((account) => account.use("traces"));
const single = await rate((account) => account.request("POST", "/usage", { event: "traces" }));
console.log(JSON.stringify([batched, single]));
