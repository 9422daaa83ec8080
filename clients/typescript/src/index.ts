export { Account, type Checked, type Decision, Hold, type Quantity } from "./account.js";
export { Tempobill, type TempobillOptions } from "./client.js";
export { BadSignature, TempobillError, Unavailable, Wall } from "./errors.js";
export type * from "./schema.js";
export { verifyWebhook } from "./webhooks.js";
