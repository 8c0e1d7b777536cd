"""Cases from other tools' files. GIS libraries are imported only when they are needed."""
