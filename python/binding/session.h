/* A session is one solve as Python describes it: callbacks and options going in, result fields and
 * any exception coming out. The Fortran entries reach it through link.f90. */
#ifndef THALWEG_SESSION_H
#define THALWEG_SESSION_H

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#define NPY_NO_DEPRECATED_API NPY_1_7_API_VERSION
#define PY_ARRAY_UNIQUE_SYMBOL thalweg_array_api
#ifndef THALWEG_IMPORTS_NUMPY
#define NO_IMPORT_ARRAY
#endif
#include <numpy/arrayobject.h>

typedef int (*CompiledFunction)(int n, const double *x, int m, double *out, void *data);

/* How a Python function takes its variables: f(x, *args), f(x[0], *args) or f(*args, *x). */
enum Style { AS_VECTOR, AS_SCALAR, AS_PARAMETERS };

/* The Python objects are borrowed from the session's tuple of descriptions, but for `pending`. */
typedef struct {
    PyObject *name, *callable, *args;
    CompiledFunction compiled;
    void *data;
    /* is_single says that a compiled function computes in single precision. */
    int style, is_single;
    /* What a call made only to learn its size returned, kept for the solver's first call. */
    PyObject *pending, *pending_x;
} Callback;

typedef struct {
    PyObject_HEAD
    PyObject *result, *descriptions, *options, *observer, *lookahead, *error;
    Callback *callbacks;
    Py_ssize_t count, options_read;
    int cancelled;
    /* Non-null while the GIL is released. */
    PyThreadState *released;
    double last_signal_check;
} Session;

/* Bracket any use of Python: hold_gil returns what drop_gil needs to restore the former state. */
static inline int hold_gil(Session *session)
{
    if (!session->released) return 0;
    PyEval_RestoreThread(session->released);
    session->released = NULL;
    return 1;
}

static inline void drop_gil(Session *session, int was_released)
{
    if (was_released) session->released = PyEval_SaveThread();
}

/* Move the current exception into the session, where it waits while Fortran unwinds. */
void keep_error(Session *session);

/* With the GIL: run the signal handlers, and raise if they do or if the session was cancelled. */
int check_signals(const Session *session);

/* A new vector that holds a copy of x. */
PyObject *new_vector(int n, const double *x);

/* Whether the run must end because of an exception, which may be a Ctrl-C not yet seen. */
int thalweg_interrupted(Session *session);

/* The functions of shortcuts.c. */
extern PyMethodDef shortcuts[];

#endif
