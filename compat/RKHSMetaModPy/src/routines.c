/* What the R code calls. */
#include <stdio.h>
#include <string.h>

#include "routines.h"

/* One copy of a model's matrices, where writeBin(as.double(x), raw()) makes three. */
static SEXP as_bytes(SEXP x) {
    SEXP doubles = PROTECT(Rf_coerceVector(x, REALSXP));
    SEXP bytes = PROTECT(Rf_allocVector(RAWSXP, XLENGTH(doubles) * (R_xlen_t) sizeof(double)));
    if (XLENGTH(bytes))
        memcpy(RAW(bytes), REAL(doubles), XLENGTH(bytes));
    UNPROTECT(2);
    return bytes;
}

static SEXP address(SEXP x) {
    char text[32];
    snprintf(text, sizeof text, "%p", (void *) x);
    return Rf_mkString(text);
}

static const R_CallMethodDef routines[] = {
    {"address", (DL_FUNC) &address, 1},
    {"as_bytes", (DL_FUNC) &as_bytes, 1},
    {"deferred_new", (DL_FUNC) &deferred_new, 2},
    {"deferred_source", (DL_FUNC) &deferred_source, 1},
    {"deferred_is_unread", (DL_FUNC) &deferred_is_unread, 1},
    {"show_address", (DL_FUNC) &show_address, 0},
    {NULL, NULL, 0},
};

void R_init_RKHSMetaModPy(DllInfo *dll) {
    register_deferred_class(dll);
    R_registerRoutines(dll, NULL, routines, NULL, NULL);
    R_useDynamicSymbols(dll, FALSE);
}
