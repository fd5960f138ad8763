#include <R.h>
#include <Rinternals.h>
#include <R_ext/Rdynload.h>

void register_deferred_class(DllInfo *dll);
SEXP deferred_new(SEXP source, SEXP dim);
SEXP deferred_source(SEXP x);
SEXP deferred_is_unread(SEXP x);
SEXP show_address(void);
