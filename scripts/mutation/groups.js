// The code that decides who gets in. Each group has its quick tests in suites/, since they run again for each mutant.
export const GROUPS = {
  tokens: [
    'src/sessions/{rules,check,check-and-renew,check-without-renewal,confirm-in-store,renew,renewals,refresh}.ts',
    'src/tokens/{access-token,refresh-token,token-cache}.ts',
    'src/revocation/{cache,entries}.ts',
  ],
  claims: ['src/tokens/claims.ts'],
  middleware: ['src/guard/*.ts', 'src/adapters/koa/*.ts', 'src/adapters/{node-response,protection}.ts'],
  login: ['src/accounts/{login,authenticate,passwords}.ts', 'src/sessions/{ask-hook,overtake}.ts'],
  throttle: ['src/accounts/{throttle,tally,shared-tally,address,known-networks}.ts'],
  queues: ['src/accounts/{pace,turns}.ts'],
};
