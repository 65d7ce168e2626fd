import type { Logger } from "pino";
import { splitKey } from "../../core/model/delivery.js";
import { mailTimes } from "../../core/model/notice.js";
import { codeOf, UserError } from "../../core/runtime/errors.js";
import { Loop } from "../../core/runtime/loop.js";
import type { Maintenance, WaitingMail } from "../../store/maintenance/maintenance.js";
import { composeEmail } from "./email-text.js";

export interface MailerOptions {
  readonly store: Maintenance;
  readonly smtpUrl: URL;
  readonly smtpFrom: string | undefined;
  readonly active: () => boolean;
  readonly log: Logger;
}

const TIMEOUT_MS = 10_000;
const LONGEST_RETRY_MS = 10 * 60_000;

type Group = [WaitingMail, ...WaitingMail[]];

/** Endpoints of one namespace with the same recipients share a message, so that one outage of many is still one. */
function dueGroups(waiting: readonly WaitingMail[], now: number): [string, Group][] {
  const groups = new Map<string, Group>();
  for (const mail of waiting.filter((each) => (mailTimes(each)?.mayAt ?? 0) <= now)) {
    const id = `${splitKey(mail.key).namespace} ${mail.emails.toSorted()}${mail.brand === undefined ? "" : ` ${mail.customer}`}`;
    if (!groups.get(id)?.push(mail)) groups.set(id, [mail]);
  }
  return [...groups].filter(([, group]) => group.some((mail) => (mailTimes(mail)?.dueAt ?? 0) <= now));
}

/** Sends the digests that the store has gathered. One is cleared only when the server has taken it, or refused its recipients for good. */
export async function mailerLoop({ store, smtpUrl: url, smtpFrom: from, active, log }: MailerOptions): Promise<Loop> {
  if (!from) throw new UserError("--smtp-url needs --smtp-from");
  const { createTransport } = await import("nodemailer");
  const secure = url.protocol === "smtps:";
  const auth = url.username
    ? { user: decodeURIComponent(url.username), pass: decodeURIComponent(url.password) }
    : undefined;
  const transport = createTransport({
    host: url.hostname.replace(/^\[|\]$/g, ""),
    port: Number(url.port) || (secure ? 465 : 587),
    secure,
    auth,
    // A password never travels in the clear.
    requireTLS: auth !== undefined,
    connectionTimeout: TIMEOUT_MS,
    greetingTimeout: TIMEOUT_MS,
    socketTimeout: TIMEOUT_MS,
  });
  const retries = new Map<string, { readonly at: number; readonly failures: number }>();

  const send = async (id: string, group: Group): Promise<void> => {
    const [{ key, emails }] = group;
    try {
      if (emails.length > 0)
        await transport.sendMail({
          from,
          to: [...emails],
          ...composeEmail(group),
          headers: { "Auto-Submitted": "auto-generated" },
        });
    } catch (error) {
      // The server's own words are left out: some repeat the credentials that they were given.
      const { responseCode = 0, command } = error as { responseCode?: number; command?: string };
      const refused = responseCode >= 500 && command === "RCPT TO";
      log.warn(
        { endpoint: key, error: codeOf(error), smtpStatus: responseCode || undefined },
        refused ? "the mail server refuses spec.notify.emails" : "cannot send an email yet",
      );
      const failures = (retries.get(id)?.failures ?? 0) + 1;
      if (!refused)
        return void retries.set(id, { failures, at: Date.now() + Math.min(LONGEST_RETRY_MS, 1000 * 2 ** failures) });
    }
    retries.delete(id);
    for (const mail of group) await store.mailSent(mail.key, mail.digest, Date.now());
  };

  const step = async (signal: AbortSignal): Promise<void> => {
    if (!active()) return;
    for (const [id, group] of dueGroups(await store.waitingMail(Date.now()), Date.now())) {
      if (!signal.aborted && active() && (retries.get(id)?.at ?? 0) <= Date.now()) await send(id, group);
    }
  };
  return new Loop({ name: "sending email", log, intervalMs: 1000, step });
}
