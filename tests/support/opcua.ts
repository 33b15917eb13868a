import {
  AttributeIds,
  MessageSecurityMode,
  OPCUAClient,
  ReadRequest,
  SecurityPolicy,
  UserTokenType,
} from "node-opcua-client";
import { InMemoryCertificateKeyPairProvider, InMemoryCertificateStore } from "node-opcua-common";
import { setErrorLogger, setWarningLogger } from "node-opcua-debug";

setWarningLogger(() => {});
setErrorLogger(() => {});

export const byPassword = (userName: string, password: string) => ({
  type: UserTokenType.UserName,
  userName,
  password,
});
export const byCertificate = ({ der, keyPem }) => ({
  type: UserTokenType.Certificate,
  certificateData: der,
  privateKey: keyPem,
});

/** A session of node-opcua's client, which keeps nothing on disk. With no `user` it is anonymous. */
export async function openSession(listen, application, user, mode = "SignAndEncrypt", policy = "Basic256Sha256") {
  const client = OPCUAClient.create({
    applicationUri: application.uri,
    securityMode: MessageSecurityMode[mode],
    securityPolicy: SecurityPolicy[policy],
    connectionStrategy: { maxRetry: 0 },
    endpointMustExist: false,
    clientCertificateManager: new InMemoryCertificateStore(),
    certificateKeyPairProvider: new InMemoryCertificateKeyPairProvider([application.der], {
      hidden: application.keyPem,
    }),
  });
  try {
    await client.connect(`opc.tcp://${listen}`);
    const session = await client.createSession(user);
    const address = (id: string, attribute = "Value") => ({
      nodeId: `ns=2;s=${id}`,
      attributeId: AttributeIds[attribute],
    });
    return {
      client,
      session,
      address,
      read: (id: string, attribute?: string) => session.read(address(id, attribute)),
      /** Past the session, which would try for ever to mend itself. */
      readOnce: (id: string) =>
        new Promise((resolve, reject) => {
          const requestHeader = { authenticationToken: session.authenticationToken };
          const request = new ReadRequest({ requestHeader, nodesToRead: [address(id)] });
          client.performMessageTransaction(request, (error, response) => error ? reject(error) : resolve(response));
        }),
      write: async (id: string, dataType: string, value) =>
        (await session.write({ ...address(id), value: { value: { dataType, arrayType: "Scalar", value } } })).name,
      [Symbol.asyncDispose]: () => client.disconnect(),
    };
  } catch (error) {
    await client.disconnect();
    throw error;
  }
}
