// The last script of every page.
fitTables();
document.body.dataset.ready = "true";
