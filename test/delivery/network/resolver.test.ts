import { createSocket } from "node:dgram";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { createResolver } from "../../../src/delivery/network/resolver.js";
import { test } from "../../support/rig.js";

/** A name server that knows `records`, and never answers for names that begin with "slow". */
async function resolverWith(rig, records: Record<string, string>) {
  const server = createSocket("udp4").on("message", (query, peer) => {
    const labels = [];
    let at = 12;
    for (; query[at] > 0; at += query[at] + 1) labels.push(query.toString("latin1", at + 1, at + 1 + query[at]));
    const name = labels.join(".").toLowerCase();
    if (name.startsWith("slow")) return;
    const address = query.readUInt16BE(at + 1) === 1 ? records[name] : undefined;
    const head = [query[0], query[1], 0x81, records[name] ? 0x80 : 0x83, 0, 1, 0, address ? 1 : 0, 0, 0, 0, 0];
    const answer = address ? [0xc0, 12, 0, 1, 0, 1, 0, 0, 0, 0, 0, 4, ...address.split(".").map(Number)] : [];
    server.send(Buffer.from([...head, ...query.subarray(12, at + 5), ...answer]), peer.port, peer.address);
  });
  await once(server.bind(0, "127.0.0.1"), "listening");
  rig.defer(() => server.close());
  const [hostsFile, resolvConf] = ["hosts", "resolv.conf"].map((name) => join(rig.folder(), name));
  writeFileSync(hostsFile, "# aliases\n10.9.9.9\tother Alias.example # pinned\n");
  writeFileSync(resolvConf, "search ops.svc.cluster.local svc.cluster.local cluster.local\noptions ndots:5\n");
  return createResolver({ hostsFile, resolvConf, servers: [`127.0.0.1:${server.address().port}`] });
}

test("resolves as a pod does: hosts file, then the search list, then the name itself", async ({ rig }) => {
  const resolve = await resolverWith(rig, {
    "crm.shop.svc.cluster.local": "10.0.0.7",
    "crm.shop": "8.8.8.8",
    "alias.example": "8.8.4.4",
  });
  expect(await resolve("alias.example")).toEqual(["10.9.9.9"]);
  expect(await resolve("crm.shop.svc")).toEqual(["10.0.0.7"]);
  expect(await resolve("crm.shop")).toEqual(["10.0.0.7"]);
  expect(await resolve("crm.shop.")).toEqual(["8.8.8.8"]);
  await expect(resolve("missing.example")).rejects.toMatchObject({ code: "ENOTFOUND" });
});

test("answers for one name while many others hang", async ({ rig }) => {
  const resolve = await resolverWith(rig, { "crm.example": "8.8.8.8" });
  const hanging = Array.from({ length: 50 }, (_, i) => resolve(`slow${i}.example`).catch(() => "gave up"));
  expect(await Promise.race([resolve("crm.example"), ...hanging])).toEqual(["8.8.8.8"]);
});
