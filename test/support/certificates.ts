import { readFileSync } from "node:fs";
import { join } from "node:path";
import { succeed } from "./process.js";

/** A self-signed certificate, which is also its own CA, or one that `issuer` has signed. */
export async function certificate(
  folder: string,
  name: string,
  names = "IP:127.0.0.1,DNS:localhost",
  issuer?: { certFile: string; keyFile: string },
  subject = `/CN=${name}`,
) {
  const [certFile, keyFile] = [join(folder, `${name}.crt`), join(folder, `${name}.key`)];
  const key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1", "-nodes", "-keyout", keyFile];
  await succeed("openssl", [
    "req",
    "-x509",
    ...key,
    ...(issuer ? ["-CA", issuer.certFile, "-CAkey", issuer.keyFile] : []),
    "-out",
    certFile,
    "-days",
    "2",
    "-utf8",
    "-subj",
    subject,
    "-addext",
    `subjectAltName=${names}`,
  ]);
  return { cert: readFileSync(certFile, "utf8"), key: readFileSync(keyFile, "utf8"), certFile, keyFile };
}
