import { createRequire } from 'node:module';
import { z } from 'zod';
import type { Settings } from '../../config/schema.js';
import { secureNameOf } from '../../guard/session-cookie.js';
import { isWrapped } from '../answer.js';
import type { Access, Dialect, Route } from '../route.js';

const REQUEST_HEADERS = {
  'Idempotency-Key': {
    description: 'Any unique text. A retry with the same one gets the same refresh token, however late.',
    schema: { type: 'string', maxLength: 255 },
  },
  'Retoken-Storage': {
    description: 'Keeps the refresh token in an HttpOnly cookie instead of the body.',
    schema: { type: 'string', enum: ['cookie'] },
  },
  DPoP: {
    description: 'A proof (RFC 9449), which binds the session to its key. A refresh needs a nonce in it.',
    schema: { type: 'string', maxLength: 8192 },
  },
  'Secure-Session-Response': {
    description: "A challenge, signed with the device's key.",
    schema: { type: 'string', maxLength: 8192 },
  },
  'Sec-Secure-Session-Id': {
    description:
      'The session to renew. Unless it is signed for, the answer is 403 with `Secure-Session-Challenge`.',
    schema: { type: 'string' },
  },
};

const errorSchema = z.object({
  error: z.string().describe('A stable code, such as `token_expired`.'),
  error_description: z.string().describe('What to do about it.'),
  field: z.string().optional().describe('If it is about one input: the name of that.'),
  superseded: z.int().optional().describe('If the session lives on under a newer refresh token.'),
  proof_fault: z
    .enum(['time', 'used', 'key', 'get'])
    .optional()
    .describe('With `invalid_dpop_proof`, if the client can mend it.'),
});

/** The OpenAPI 3.1 document of these routes, as they behave under these settings. */
export function openApiOf(routes: readonly Route[], settings: Settings): object {
  const { version, description } = createRequire(import.meta.url)('../../../package.json') as Record<
    string,
    string
  >;
  const paths: Record<string, Record<string, object>> = {};
  for (const route of routes) {
    // OpenAPI has no word for any method.
    const method = route.method === 'ALL' ? 'get' : route.method.toLowerCase();
    (paths[route.path.replace(/:(\w+)/g, '{$1}')] ??= {})[method] = operationOf(route, method, settings);
  }
  return {
    openapi: '3.1.0',
    info: { title: 'Retoken', version, description },
    // Beside this document, which also holds behind a proxy that adds a path.
    servers: [{ url: '.', description: 'this service' }],
    paths,
    components: { securitySchemes: securitySchemesOf(settings) },
  };
}

function operationOf(route: Route, method: string, settings: Settings): object {
  const words = route.path.match(/[a-z]+/g) ?? [];
  return {
    operationId: method + words.map((word) => word.charAt(0).toUpperCase() + word.slice(1)).join(''),
    tags: [/^\/\.?(auth|admin|oauth|well-known)\//.exec(route.path)?.[1] ?? 'service'],
    summary: route.summary,
    security: securityOf(route, settings),
    parameters: parametersOf(route, settings),
    requestBody: route.body && requestBodyOf(route.dialect, route.body),
    responses: responsesOf(route, settings),
  };
}

function parametersOf({ path, query, headers = [] }: Route, { dpop }: Settings): object[] {
  const { properties = {}, required = [] } = query ? jsonSchemaOf(query) : {};
  return [
    ...(path.match(/(?<=:)\w+/g) ?? []).map((name) => ({
      name,
      in: 'path',
      required: true,
      schema: { type: 'string' },
    })),
    ...Object.entries(properties).map(([name, schema]) => ({
      name,
      in: 'query',
      required: required.includes(name),
      description: typeof schema === 'object' ? schema.description : undefined,
      schema,
    })),
    ...headers
      .filter((name) => name !== 'DPoP' || dpop !== 'off')
      .map((name) => ({ name, in: 'header', ...REQUEST_HEADERS[name] })),
  ];
}

function requestBodyOf(dialect: Dialect, body: z.ZodType): object {
  // Zod drops the examples of a schema that converts any of its fields.
  const schema = { ...jsonSchemaOf(body), examples: body.meta()?.examples };
  // A form sends `claims[org]=acme`. OpenAPI's default would be `org=acme`.
  const nested = Object.entries(schema.properties ?? {})
    .filter(([, field]) => typeof field === 'object' && field.type === 'object')
    .map(([name]) => [name, { style: 'deepObject', explode: true }] as const);
  const encoding = nested.length > 0 ? Object.fromEntries(nested) : undefined;
  const content = [
    ['application/json', { schema }],
    ['application/x-www-form-urlencoded', { schema, encoding }],
  ] as const;
  return {
    required: !body.safeParse({}).success,
    // Tools offer the first.
    content: Object.fromEntries(dialect === 'oauth' || dialect === 'form' ? content.toReversed() : content),
  };
}

function responsesOf(route: Route, settings: Settings): object {
  const { dialect, access, status = 200, response, responseHeaders } = route;
  const json = (data: z.ZodType) => ({
    'application/json': {
      schema: jsonSchemaOf(
        isWrapped(settings, dialect) ? z.object({ code: z.int(), message: z.string(), data }) : data,
      ),
    },
  });
  const renewal = ['user', 'proxied', 'token'].includes(access) && {
    [settings.renewalHeader]: 'A new access token, to be used from now on.',
  };
  return {
    [status]: {
      description: { 200: 'OK', 201: 'Created', 204: 'Done', 303: 'Done, or failed' }[status],
      headers: headersOf({ ...renewal, ...responseHeaders }),
      content: typeof response === 'string' ? { [response]: {} } : response && json(response),
    },
    default: {
      description: 'A refusal or a failure',
      headers: headersOf({
        'WWW-Authenticate': 'With each 401.',
        'Token-Expired': '`true` with `token_expired`.',
        'Retry-After': 'Seconds to wait, with each 429 and 503.',
      }),
      content: json(errorSchema),
    },
  };
}

function headersOf(descriptions: Record<string, string>): object {
  return Object.fromEntries(
    Object.entries(descriptions).map(([name, description]) => [
      name,
      { description, schema: { type: 'string' } },
    ]),
  );
}

/** As input, responses too: that leaves their objects open, so a generated client survives a new field. */
function jsonSchemaOf(schema: z.ZodType): z.core.JSONSchema.JSONSchema {
  const json = z.toJSONSchema(schema, {
    io: 'input',
    override({ zodSchema, jsonSchema }) {
      // Zod leaves out the default of a value that is converted first, as `limit` is.
      if (zodSchema instanceof z.ZodDefault) jsonSchema.default = zodSchema.def.defaultValue;
      // A username is trimmed first, so its limits are on the far side of a pipe.
      if (zodSchema instanceof z.ZodPipe && zodSchema.out instanceof z.ZodString)
        Object.assign(jsonSchema, jsonSchemaOf(zodSchema.out));
      // Zod spells out what the format and the type already say, which only clutters the page.
      if (jsonSchema.format) delete jsonSchema.pattern;
      if (jsonSchema.maximum === Number.MAX_SAFE_INTEGER) delete jsonSchema.maximum;
      if (jsonSchema.minimum === Number.MIN_SAFE_INTEGER) delete jsonSchema.minimum;
    },
  });
  return { ...json, $schema: undefined };
}

const anyOf = (...schemes: string[]): object[] => schemes.map((scheme) => ({ [scheme]: [] }));

/** The credentials that open each kind of route. */
const SECURITY: Record<Access, object[]> = {
  public: [],
  'own site': [],
  optional: [...anyOf('accessToken'), {}],
  token: anyOf('accessToken'),
  user: anyOf('accessToken'),
  proxied: anyOf('accessToken'),
  admin: anyOf('accessToken', 'serviceKey'),
  'admin token': anyOf('accessToken'),
  service: anyOf('serviceKey'),
  read: anyOf('readKey', 'serviceKey'),
  client: anyOf('readKey', 'serviceKey', 'clientSecret'),
  verifier: anyOf('verifierKey'),
};

function securityOf({ access }: Route, { sessionCookie }: Settings): object[] {
  const takesCookie = sessionCookie !== 'off' && ['optional', 'user', 'proxied'].includes(access);
  return [...SECURITY[access], ...(takesCookie ? anyOf('sessionCookie') : [])];
}

function securitySchemesOf(settings: Settings): object {
  const { header, scheme, verifierKey, sessionCookie, naming } = settings;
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
    ...(sessionCookie !== 'off' && {
      sessionCookie: {
        type: 'apiKey',
        in: 'cookie',
        name: secureNameOf(settings),
        description: 'Set by `/auth/form/login`. On plain loopback its name may lack the prefix.',
      },
    }),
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
