import { fileRdsToken } from "./aws/rds.ts";
import { fileSecretsManager, proxySecretsManager } from "./aws/secrets-manager.ts";
import { fileKeyVault, proxyKeyVault } from "./azure/key-vault.ts";
import { fileJson } from "./json-file.ts";
import { proxyOauth } from "./oauth/oauth.ts";
import type { ProviderType } from "./provider.ts";
import { fileVault, proxyVault } from "./vault/vault.ts";

export const PROVIDER_TYPES: ProviderType[] = [
  proxyOauth,
  proxySecretsManager,
  proxyKeyVault,
  proxyVault,
  fileSecretsManager,
  fileRdsToken,
  fileKeyVault,
  fileVault,
  fileJson,
];
