dist_man_MANS = man/ejournal.3 man/ejournal.7 man/jdebug.1 man/jfsck.1 man/jmount.1 man/jreplay.1 man/mkjfs.1
