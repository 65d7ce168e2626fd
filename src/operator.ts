import type { Logger } from "pino";
import { Namespaces } from "./controller/cluster/namespaces.js";
import { openCluster } from "./controller/cluster/open.js";
import { type EndpointController, endpointController } from "./controller/endpoints/controller.js";
import { FilterCounter } from "./controller/endpoints/filter-counter.js";
import { Requests } from "./controller/endpoints/requests.js";
import { eventTypeController } from "./controller/event-types/controller.js";
import { Leadership } from "./controller/leadership.js";
import { customerController, portalController } from "./controller/portals/controller.js";
import { Registry } from "./controller/portals/registry.js";
import { PortalWriter } from "./controller/portals/writer.js";
import { KeyGenerator } from "./controller/secrets/key-generator.js";
import { Secrets } from "./controller/secrets/secrets.js";
import { type SourceController, sourceController } from "./controller/sources/controller.js";
import { SourceCounter } from "./controller/sources/counter.js";
import { EventRecorder } from "./controller/status/event-recorder.js";
import { StatusWriter } from "./controller/status/status-writer.js";
import { StoreShares } from "./controller/status/store-share.js";
import { type WatchController, watchController } from "./controller/watches/controller.js";
import { WatchRunner } from "./controller/watches/runner.js";
import { MiB } from "./core/formats/size.js";
import { isClusterKey } from "./core/model/delivery.js";
import type { SourceCounts } from "./core/model/source-counts.js";
import { ByteBudget } from "./core/runtime/byte-budget.js";
import { messageOf } from "./core/runtime/errors.js";
import { VERSION } from "./core/version.js";
import { Calls } from "./delivery/calls.js";
import { systemNetwork } from "./delivery/network/network.js";
import { Proxies } from "./delivery/network/proxy.js";
import { mailerLoop } from "./delivery/notices/mailer.js";
import { noticeEventsLoop } from "./delivery/notices/notice-events.js";
import { logOutcome } from "./delivery/request/attempt-log.js";
import { Dispatcher } from "./delivery/schedule/dispatcher.js";
import { DestinationPolicy } from "./endpoints/destination-policy.js";
import { EndpointTable } from "./endpoints/table.js";
import { Backfill } from "./ingest/backfill.js";
import { KubernetesEvents } from "./ingest/kubernetes/events.js";
import { Sink } from "./ingest/sink/sink.js";
import { testSubmission } from "./ingest/sink/test-event.js";
import { SourceIntake } from "./ingest/sources/intake.js";
import { Authorizer } from "./interfaces/api/access.js";
import { apiRoutes } from "./interfaces/api/api.js";
import { Listeners } from "./interfaces/api/http/listeners.js";
import { metricsRoute, probeRoute } from "./interfaces/api/routes/probes.js";
import { sourceRoutes } from "./interfaces/api/routes/sources.js";
import type { Config } from "./interfaces/cli/flags.js";
import { consoleRoutes } from "./interfaces/console/routes.js";
import { Metrics } from "./interfaces/metrics/metrics.js";
import { startTracing } from "./interfaces/metrics/tracing.js";
import { portalApi } from "./interfaces/portal/api/routes.js";
import { portalPageRoutes } from "./interfaces/portal/page-routes.js";
import {
  CLUSTER_WEBHOOK_WATCH,
  endpointKind,
  KUBERNETES_EVENT,
  WEBHOOK_SOURCE,
  WEBHOOK_WATCH,
} from "./resources/kinds.js";
import { keyOf } from "./resources/object.js";
import type { Usage } from "./store/maintenance/maintenance.js";
import { retentionLoop, sizeLoop, weighingLoop } from "./store/maintenance/pruner.js";
import { openStore } from "./store/open.js";

export interface Operator {
  /** Finishes what is under way, within `--shutdown-grace`. */
  stop(): Promise<void>;
}

/** The chart allows for this in terminationGracePeriodSeconds. */
const LEAVING_MS = 5000;

/** Wires everything together, and starts it. */
export async function startOperator(config: Config, log: Logger): Promise<Operator> {
  const { watchNamespace: namespaces, smtpUrl, smtpFrom } = config;
  const listeners = new Listeners(config, log);
  const { cluster, namespace: home, api: kubernetes } = await openCluster(config, log);
  const known = new Namespaces(cluster, namespaces);
  const table = new EndpointTable((namespace) => known.labels(namespace));
  const metrics = new Metrics((namespace) => known.has(namespace) || table.hasServed(namespace));
  table.onChange((key) => table.get(key) || metrics.forget(key));
  const { store, peers } = await openStore(
    { ...config, onMoved: (key, state, count) => table.get(key) && metrics.moved(key, state, count) },
    log,
  );

  // From events to receivers.
  const tracer = await startTracing(config.otlpEndpoint, process.env, log);
  const policy = new DestinationPolicy(config);
  const budgetBytes = Math.max(64 * MiB, 4 * config.maxEventSize);
  const dispatcher = new Dispatcher({
    store,
    peers,
    table,
    log,
    tracer,
    egress: { policy, network: systemNetwork(), proxies: new Proxies(config, process.env) },
    budget: new ByteBudget(2 * budgetBytes),
    report: (key, job, outcome) => {
      logOutcome(log, key, job, outcome);
      metrics.attempted(key, job, outcome);
    },
  });
  const registry = new Registry();
  const sink: Sink = new Sink({
    table,
    store,
    tracer,
    namespaceRate: config.namespaceRate,
    catchUp: (namespace) => registry.first(namespace) && writer.catchUp(namespace),
    onStored: (receipts, submissions) => {
      dispatcher.offer(receipts, submissions);
      metrics.stored(receipts, submissions);
    },
  });
  const wake = (key: string): void => dispatcher.wake(key);
  const backfill = new Backfill({ store, table, wake, published: () => sink.submitted });
  const filterCounter = new FilterCounter(store, log);
  table.onFiltered = (key, health) => {
    filterCounter.count(key, health);
    metrics.filterFailed(endpointKind(key), key, health.errors);
  };

  // From resources to the table, and back to status.
  const synced = (): boolean =>
    endpoints.synced && sources.synced && eventTypes.synced && customers.synced && known.synced;
  const inCharge = (): boolean => synced() && endpoints.inCharge;
  const leadership = new Leadership(
    peers,
    config.databaseUrl ? cluster.election(home, config.leaseName) : undefined,
    synced,
    log,
  );
  const { leads } = leadership;
  const secrets = new Secrets({ cluster, namespaces, allowUnlabelled: config.allowUnlabelledSecrets });
  const keyGenerator = new KeyGenerator({ cluster, secrets, leads, log });
  const events = new EventRecorder(cluster, log);
  const statusWriter = new StatusWriter(cluster, events, leads, log);
  const shared = {
    cluster,
    store,
    table,
    sink,
    backfill,
    namespaces,
    home,
    secrets,
    keyGenerator,
    statusWriter,
    leads,
    wake,
    log,
  };
  const requests = new Requests({
    ...shared,
    events,
    active: inCharge,
    makeTest: (key, wish) => testSubmission(key, wish, sink.catalogue),
  });
  const rules = { policy, maxBatchBytes: config.maxEventSize, canMail: smtpUrl !== undefined };
  const shares: StoreShares = new StoreShares(({ namespace, customer, endpoints: keys }) => {
    for (const key of keys) endpoints.report(key, "urgent");
    const own = customer === undefined ? undefined : registry.withId(namespace, customer);
    if (own) customers.report(keyOf(own.resource), "urgent");
  });
  let nowListening = (): void => {};
  const listening = new Promise<void>((resolve) => (nowListening = resolve));
  const portals = portalController({
    ...shared,
    registry,
    rules,
    endpoints: (): EndpointController => endpoints,
    openPort: () => listening.then(() => listeners.openPortal?.()).then(() => undefined, messageOf),
  });
  const { endpoints, storeWatch } = endpointController({
    ...shared,
    portals: {
      get synced() {
        return portals.synced;
      },
      of: (namespace) => registry.portal(namespace)?.spec,
    },
    rules,
    requests,
    shares,
    deletionGraceMs: config.deletionGrace,
  });
  const sourceCounter = new SourceCounter(store, log, (key) => sources.report(key, "routine"));
  const sources: SourceController = sourceController(shared, sourceCounter);
  const eventTypes = eventTypeController(shared, sink.catalogue);
  const customers = customerController(shared, registry, portals, endpoints, shares);
  const writer: PortalWriter = new PortalWriter({
    ...shared,
    isShared: config.handover || config.databaseUrl !== undefined,
    loops: [customers, eventTypes, endpoints],
  });
  const kubernetesEvents = new KubernetesEvents({
    ...shared,
    active: inCharge,
    watch: (feed) => cluster.watch(KUBERNETES_EVENT, feed, { namespaces }),
  });

  const watchRunner = new WatchRunner({
    ...shared,
    active: inCharge,
    labelsOf: (namespace) => known.labels(namespace),
    changed: (key, priority, failures) => {
      watches.report(key, priority);
      metrics.filterFailed((isClusterKey(key) ? CLUSTER_WEBHOOK_WATCH : WEBHOOK_WATCH).kind, key, failures);
    },
  });
  const watches: WatchController = watchController(shared, watchRunner, sink.catalogue);
  known.onLabels((namespace, isNew) => watchRunner.reselect(namespace, isNew));
  const maintenance = {
    ...shared,
    retentionMs: config.retention,
    onUsage: ({ overShare }: Usage) => shares.update(overShare),
    active: () => synced() && leadership.runsMaintenance(),
  };
  const loops = [
    ...[endpoints, eventTypes, keyGenerator, requests, statusWriter, kubernetesEvents, leadership].map(
      ({ loop }) => loop,
    ),
    sources.loop,
    portals.loop,
    customers.loop,
    watches.loop,
    watchRunner.loop,
    sourceCounter.loop,
    filterCounter.loop,
    storeWatch,
    ...[noticeEventsLoop, retentionLoop, sizeLoop, weighingLoop].map((loop) => loop(maintenance)),
    ...(smtpUrl ? [await mailerLoop({ ...maintenance, smtpUrl, smtpFrom })] : []),
    ...(listeners.certificate ? [listeners.certificate.loop] : []),
  ];
  for (const loop of loops) loop.start();
  dispatcher.start();

  // The ports.
  let stopping = false;
  const readiness = async (): Promise<string | undefined> => {
    if (stopping) return "shutting down";
    if (!synced()) return "resources have not all been read yet";
    return store.endpoints([]).then(() => undefined, messageOf);
  };
  const gate = { authorizer: new Authorizer(cluster), namespaces, synced };
  const calls = new Calls({ table, store, dispatcher });
  const api = apiRoutes({ ...shared, calls, endpoints, sources, watches, eventTypes, portals, customers }, gate);
  const count = (key: string, news: Partial<SourceCounts>): void => {
    sourceCounter.count(key, news);
    metrics.filterFailed(WEBHOOK_SOURCE.kind, key, news.filter?.errors ?? 0);
  };
  const svix = portalApi({
    ...shared,
    registry,
    writer,
    customers,
    endpoints,
    eventTypes,
    rules,
    synced,
    ownUrl: () => listeners.portal?.url,
  });
  const routes = {
    api: [...api, ...consoleRoutes(), ...svix.api],
    portal: [...svix.portal, ...portalPageRoutes(registry)],
    sources: sourceRoutes(
      new SourceIntake({ sources: sources.all(), counter: { count }, sink, store, maxBytes: config.maxEventSize }),
      synced,
    ),
    probes: [
      probeRoute("/healthz", async () => (dispatcher.stalled ? "the dispatcher has stalled" : undefined)),
      probeRoute("/readyz", readiness),
      metricsRoute(metrics.contentType, () => metrics.text(store, endpoints.all(), [endpoints, sources, watches])),
    ],
  };
  const ports = await listeners.open(routes, budgetBytes, (port, status, namespace) =>
    metrics.refused(port, status, namespace),
  );
  const aggregated =
    kubernetes &&
    config.aggregatedListen &&
    (await (
      await import("./interfaces/api/aggregated/server.js")
    ).serveAggregated({
      address: config.aggregatedListen,
      api: kubernetes,
      home,
      routes: api,
      authorizer: gate.authorizer,
      namespaces: () => known.names(),
      limits: { maxBytes: config.maxEventSize, budget: new ByteBudget(budgetBytes) },
      log,
    }));
  log.info(
    {
      version: VERSION,
      api: ports.api.url,
      sources: ports.sources.url,
      probes: ports.probes.url,
      portal: listeners.portal?.url,
      aggregated: aggregated?.url,
    },
    "listening",
  );
  nowListening();

  return {
    stop: async () => {
      stopping = true;
      const grace = config.shutdownGrace;
      if (peers.accompanied)
        await Promise.all(
          [ports.api, ports.sources, listeners.portal].map((port) =>
            port?.sendClientsAway(Math.min(grace, LEAVING_MS)),
          ),
        );
      await Promise.all([
        ports.api.close(grace),
        ports.sources.close(grace),
        listeners.portal?.close(grace),
        aggregated?.close(grace),
        dispatcher.stop(grace),
        watchRunner.stop().then(() => leadership.resign()),
      ]);
      await Promise.all([...loops.map((loop) => loop.stop()), cluster.close(), ports.probes.close(0), peers.close()]);
      await Promise.all([sourceCounter.save(), filterCounter.save()]).catch((error: unknown) =>
        log.warn({ error: messageOf(error) }, "cannot store the last counts"),
      );
      await Promise.all([store.close(), tracer?.stop()]);
    },
  };
}
