/* Numeric vectors whose values are fetched when they are first read (R's ALTREP).
 *
 * data1 is the source: list(recipe, group, field, length). data2 is NULL, and then the values.
 * save() writes the source alone. rkhsmetamod/io/r_files.py reads it, so its layout is a file format.
 */
#include "routines.h"

#include <R_ext/Altrep.h>

#define PACKAGE "RKHSMetaModPy"
#define LENGTH_ITEM 3

static R_altrep_class_t deferred_class;

static SEXP from_source(SEXP source) {
    SEXP x = R_new_altrep(deferred_class, source, R_NilValue);
    /* R then edits a plain copy, so a vector of this class always equals what its source says. */
    MARK_NOT_MUTABLE(x);
    return x;
}

static R_xlen_t deferred_length(SEXP x) {
    return (R_xlen_t) Rf_asReal(VECTOR_ELT(R_altrep_data1(x), LENGTH_ITEM));
}

static double *values_of(SEXP x) {
    if (R_altrep_data2(x) == R_NilValue) {
        PROTECT(x);
        SEXP package = PROTECT(R_FindNamespace(PROTECT(Rf_mkString(PACKAGE))));
        SEXP call = PROTECT(Rf_lang2(Rf_install("read_deferred"), R_altrep_data1(x)));
        SEXP values = PROTECT(Rf_eval(call, package));
        if (TYPEOF(values) != REALSXP || XLENGTH(values) != deferred_length(x))
            Rf_error("this Kv is damaged; call calc_Kv again");
        R_set_altrep_data2(x, values);
        UNPROTECT(5);
    }
    return REAL(R_altrep_data2(x));
}

static void *deferred_pointer(SEXP x, Rboolean writeable) { return values_of(x); }

static const void *deferred_pointer_if_read(SEXP x) {
    return R_altrep_data2(x) == R_NilValue ? NULL : values_of(x);
}

static double deferred_element(SEXP x, R_xlen_t i) { return values_of(x)[i]; }

static SEXP deferred_state(SEXP x) { return R_altrep_data1(x); }

static SEXP deferred_restore(SEXP class, SEXP state) { return from_source(state); }

static int is_deferred(SEXP x) { return ALTREP(x) && R_altrep_inherits(x, deferred_class); }

SEXP deferred_new(SEXP source, SEXP dim) {
    SEXP x = PROTECT(from_source(source));
    Rf_setAttrib(x, R_DimSymbol, dim);
    UNPROTECT(1);
    return x;
}

SEXP deferred_source(SEXP x) { return is_deferred(x) ? R_altrep_data1(x) : R_NilValue; }

SEXP deferred_is_unread(SEXP x) { return Rf_ScalarLogical(is_deferred(x) && R_altrep_data2(x) == R_NilValue); }

void register_deferred_class(DllInfo *dll) {
    deferred_class = R_make_altreal_class("rkhsmetamod_spectrum", PACKAGE, dll);
    R_set_altrep_Length_method(deferred_class, deferred_length);
    R_set_altrep_Serialized_state_method(deferred_class, deferred_state);
    R_set_altrep_Unserialize_method(deferred_class, deferred_restore);
    R_set_altvec_Dataptr_method(deferred_class, deferred_pointer);
    R_set_altvec_Dataptr_or_null_method(deferred_class, deferred_pointer_if_read);
    R_set_altreal_Elt_method(deferred_class, deferred_element);
}
