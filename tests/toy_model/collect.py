def collect(workspace, collection, evidence):
    collection.play(collection.allot(collection.config.episodes or 300))
    return True
