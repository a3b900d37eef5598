version: 2
updates:
  - package-ecosystem: npm
    directory: /
    schedule:
      interval: weekly
    groups:
      aws:
        patterns: ["@aws-sdk/*", "@smithy/*"]
      development:
        dependency-type: development
    ignore:
      # 4.14 needs Node 22.
      - dependency-name: "@azure/identity"
        versions: [">=4.14"]
      - dependency-name: "@types/node"
        update-types: ["version-update:semver-major"]

  - package-ecosystem: github-actions
    directory: /
    schedule:
      interval: weekly

  - package-ecosystem: docker
    directory: /
    schedule:
      interval: monthly
