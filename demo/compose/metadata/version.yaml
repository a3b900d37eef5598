version: 3
