import type { Settings } from '../../config/schema.js';
import type { Access } from '../route.js';

const anyOf = (...schemes: string[]): object[] => schemes.map((scheme) => ({ [scheme]: [] }));

/** The credentials that open each kind of route. */
export const SECURITY: Record<Access, object[]> = {
  public: [],
  optional: [...anyOf('accessToken'), {}],
  token: anyOf('accessToken'),
  user: anyOf('accessToken'),
  admin: anyOf('accessToken', 'serviceKey'),
  service: anyOf('serviceKey'),
  read: anyOf('readKey', 'serviceKey'),
  client: anyOf('readKey', 'serviceKey', 'clientSecret'),
  verifier: anyOf('verifierKey'),
};

export function securitySchemesOf({ header, scheme, verifierKey, naming }: Settings): object {
  const bearer = (description: string) => ({ type: 'http', scheme: 'bearer', description });
  const key = (option: string) => bearer(`The value of \`${naming.nameOf(option)}\`.`);
  const token = 'The `access_token` of a pair. For `/admin` it needs the role `retoken:admin`.';
  return {
    accessToken:
      `${header} ${scheme}`.toLowerCase() === 'authorization bearer'
        ? { ...bearer(token), bearerFormat: 'JWT' }
        : {
            type: 'apiKey',
            in: 'header',
            name: header,
            description: scheme ? `${token} Put \`${scheme}\` and a space before it.` : token,
          },
    serviceKey: key('serviceKey'),
    readKey: key('readKey'),
    ...(verifierKey && { verifierKey: key('verifierKey') }),
    clientSecret: {
      type: 'http',
      scheme: 'basic',
      description: 'Any name, with the read key or the service key as the password.',
    },
  };
}
