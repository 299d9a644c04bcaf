format_version: 4
horizon: 3
stride: 2
recipe: 0ef9223e994970d71516ea100c7a4f4681387ea7734ba43f1a0e8929536e5fd6
environment: 4e78614c013bdcefb32d2c9e94aeaafd45ed1202e03fc7eedaffd1a52f2dd389
notices: []
sources:
  module:sample_envs:Corridor: 
    348956be089a6466757ad0cadd605f88396c92dd31deb5330a1ee7cae1da3c69
repeats: true
bytes_per_observation: 8
extend_to:
- 500
digest: '192990ec96dfb6c9c3b3c677591a2023df7a24d7a41ccb56c48eb077e6f3af6b'
