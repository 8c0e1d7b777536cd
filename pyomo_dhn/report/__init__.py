"""Maps, pages and other tools' models, made from results."""
