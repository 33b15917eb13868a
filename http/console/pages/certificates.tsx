import type { JSX } from "preact";
import { Action, Progress } from "../parts/action.tsx";
import { Awaited, Badge, Card, FileButton, Table } from "../parts/basics.tsx";
import { confirmed } from "../parts/dialog.tsx";
import { act, useActionQueue } from "../state/actions.ts";
import { api, route } from "../state/api.ts";
import { isAdmin, summary, timeZone } from "../state/gateway.ts";
import { hrefOf } from "../state/location.ts";
import { useResource } from "../state/resource.ts";
import { formatDateTime } from "../words/format.ts";
import { plainText, sentence } from "../words/plain_text.ts";

interface ListedCertificate {
  file: string;
  subject: string;
  thumbprint: string;
  notAfter: number;
  isAuthority: boolean;
  /** Why a client with it would be refused. */
  refusal?: string;
}

interface CertificateListing {
  own: { thumbprint: string; notAfter: number; warnings?: string[] } | null;
  certificates: ListedCertificate[];
  problems: { file: string; problem: string }[];
}

const EVERY_MS = 3000;

export function CertificatesPage(): JSX.Element {
  const listings = useResource<Record<string, CertificateListing>>("pki", { everyMs: EVERY_MS });
  return (
    <>
      <h1>Certificates</h1>
      {listings.data === undefined
        ? <Awaited {...listings} />
        : Object.keys(listings.data).length === 0 && (
          <p class="soft">
            Nothing uses certificates yet. They appear here once the{" "}
            <a href={hrefOf("settings", "servers")}>OPC UA server</a> or{" "}
            <a href={hrefOf("settings", "gateway")}>HTTPS</a> is on.
          </p>
        )}
      {Object.entries(listings.data ?? {}).map(([instance, listing]) => (
        <Instance key={instance} instance={instance} {...listing} />
      ))}
    </>
  );
}

function Instance({ instance, own, certificates, problems }: CertificateListing & { instance: string }): JSX.Element {
  const path = route`pki/${instance}/import`;
  const queue = useActionQueue(path);
  async function add(file: File): Promise<void> {
    const text = `Any client with a certificate in ${file.name}, or with one that it has signed, can then connect.`;
    if (!await confirmed({ title: `Trust ${file.name}?`, text, verb: "Trust" })) return;
    await act(path, { doing: `Importing ${file.name}`, work: () => api("POST", path, undefined, { body: file }) });
  }
  return (
    <Card
      title={instance}
      aside={isAdmin.value && (
        <>
          <Progress queue={queue} />
          <FileButton label="Import a certificate" onFile={add} />
        </>
      )}
    >
      {own && (
        <p class="soft">
          The gateway's own certificate is valid until {formatDateTime(own.notAfter, timeZone.value)}:{" "}
          <code>{own.thumbprint}</code>
        </p>
      )}
      {[...own?.warnings ?? [], ...problems.map(({ file, problem }) => `${file}: ${problem}`)].map((text) => (
        <p key={text} class="warn">{text}</p>
      ))}
      {certificates.length === 0
        ? <p>No client has offered a certificate yet.</p>
        : (
          <Table headings={["Subject", "State", "Details", ""]}>
            {certificates.map((each) => (
              <CertificateRow key={`${each.file} ${each.thumbprint}`} instance={instance} {...each} />
            ))}
          </Table>
        )}
    </Card>
  );
}

function CertificateRow(
  { instance, file, subject, thumbprint, notAfter, isAuthority, refusal }: ListedCertificate & { instance: string },
): JSX.Element {
  const { clientCertificate, time } = summary.value!;
  const folders = file.split("/").slice(0, -1);
  const [users, isRejected, isExpired] = [folders[0] === "users", folders.includes("rejected"), notAfter < time];
  const state = isRejected
    ? "rejected"
    : isExpired
    ? "expired"
    : refusal
    ? "refused"
    : folders.includes("issuers")
    ? "issuer"
    : "trusted";
  const decide = (verb: string): Promise<unknown> =>
    api("POST", route`pki/${instance}/${verb}`, { certificate: thumbprint, users });
  const identity = (
    <p>
      <strong>{subject}</strong> <code>{thumbprint}</code>
    </p>
  );
  const trusting = (
    <>
      {identity}
      <p>Whoever has it can then connect. Compare this thumbprint with the one that its owner sees.</p>
      {isExpired && <p class="warn">It has expired, so it will still be refused.</p>}
    </>
  );
  const rejecting = (
    <>
      {identity}
      <p>Clients with it{isAuthority && ", or with a certificate that it has signed,"} are refused from now on.</p>
      {isAuthority && clientCertificate && (
        <p class="warn">
          If it has signed this browser's certificate, you are locked out until someone trusts it again on the gateway.
        </p>
      )}
    </>
  );
  return (
    <tr>
      <th scope="row">{subject}</th>
      <td>
        <Badge state={state} severity={state === "trusted" ? "ok" : state === "issuer" ? "idle" : "error"} />
      </td>
      <td class="wide">
        <code>{thumbprint}</code>
        <p class="soft">
          {users && "It is a user's. "}Valid until {formatDateTime(notAfter, timeZone.value)}.{" "}
          {refusal && sentence(plainText(refusal))}
        </p>
      </td>
      <td>
        {isRejected
          ? (
            <Action
              doing={`Trusting ${subject}`}
              target={file}
              label={`Trust ${subject}`}
              warning={{ title: "Trust this certificate?", text: trusting }}
              work={() => decide("trust")}
            >
              Trust
            </Action>
          )
          : thumbprint === clientCertificate
          ? <span class="soft">This browser uses it, so it cannot be rejected from here.</span>
          : (
            <Action
              doing={`Rejecting ${subject}`}
              target={file}
              label={`Reject ${subject}`}
              warning={{ title: "Reject this certificate?", text: rejecting }}
              work={() => decide("reject")}
            >
              Reject
            </Action>
          )}
      </td>
    </tr>
  );
}
