// These packages ship no types.
declare module 'corestore'
declare module 'secret-stack'
declare module 'ssb-db2'
declare module 'ssb-db2/compat/ebt'
declare module 'ssb-ebt'
declare module 'ssb-keys'
