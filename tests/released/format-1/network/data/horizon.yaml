format_version: 1
horizon: 2
digest: 'f8ab653de447abedb0f3ae98caca66c0a73be44236671716a82f755e789690c2'
