export { attachAxios } from './axios.js';
export { type BrowserKey, browserKey } from './browser-key.js';
export { type Client, createClient, type Credentials, type Status } from './client.js';
export { type ErrorCode, RetokenError } from './errors.js';
export { attachJQuery } from './jquery.js';
export type { ClientOptions, StorageObject } from './options.js';
export type { Signer } from './proof.js';
export type { Pair } from './session.js';
export type { User } from './token.js';
