/* Printing for Python, while it is at work. */
#include <string.h>

#include "routines.h"

static void print(void *text) {
    const void *top = vmaxget();
    Rprintf("%s", Rf_translateChar(PROTECT(Rf_mkCharCE(text, CE_UTF8))));
    UNPROTECT(1);
    vmaxset(top);
    R_FlushConsole();
}

/* Rprintf may take an interrupt. R's jump then ends here, not beyond Python's frames, and the result is 0. */
static int show(char *text) {
    return R_ToplevelExec(print, text);
}

SEXP show_address(void) {
    int (*function)(char *) = show;
    SEXP bytes = Rf_allocVector(RAWSXP, sizeof function);
    memcpy(RAW(bytes), &function, sizeof function);
    return bytes;
}
