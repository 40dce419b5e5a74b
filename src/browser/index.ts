export { attachAxios } from './axios.js';
export { type Client, createClient, type Credentials } from './client.js';
export { type ErrorCode, RetokenError } from './errors.js';
export { attachJQuery } from './jquery.js';
export type { ClientOptions } from './options.js';
export type { Pair } from './service.js';
export type { User } from './token.js';
