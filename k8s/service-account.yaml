apiVersion: v1
kind: ServiceAccount
metadata:
  name: hasura
  annotations:
    # The role with the policy in docs/aws.md. With EKS Pod Identity, remove this line.
    eks.amazonaws.com/role-arn: arn:aws:iam::111122223333:role/hasura-secrets-proxy
# IRSA mounts a token of its own. Vault's Kubernetes login needs this one.
automountServiceAccountToken: false
