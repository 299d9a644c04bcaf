format_version: 3
horizon: 4
stride: 4
recipe: 3a496109d392c809237320e3e9d1536abd25c73f1e274747702e1ae353fa40de
environment: c97dd2ac172cf32c7024fa0f95b05117906695930f8970d482c33d3fc135b907
notices: []
sources:
  module:fields:LateSafe: 
    5b60b4991f60fbd46ebc103322593f87c0a3b28849bf81860985ec973967bd2d
repeats: true
digest: 'b68c4242b1e7256b86ffacee75e2e63830e217dc0a5f5e9cf6c2cd7f39429485'
