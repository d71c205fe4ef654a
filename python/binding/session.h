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

/* An item of the dictionary of options. An entry asks for many more than it is given, and a search
 * of a few lengths is far quicker than making a key to look up. */
typedef struct {
    Py_ssize_t length;
    PyObject *name, *value;
    int was_read;
} Option;

/* So many arguments of a call are held on the stack, and so many variables kept for the next. */
enum { FEW_ARGUMENTS = 16 };

typedef struct {
    PyObject_HEAD
    PyObject *result, *descriptions, *observer, *lookahead, *error;
    Callback *callbacks;
    Option *options;
    Py_ssize_t count, option_count;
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

static inline int is_named(PyObject *key, const char *name, int length)
{
    return PyUnicode_GET_LENGTH(key) == length &&
           !memcmp(PyUnicode_DATA(key), name, (size_t)length);
}

/* Move the current exception into the session, where it waits while Fortran unwinds. */
void keep_error(Session *session);

/* With the GIL: run the signal handlers, and raise if they do or if the session was cancelled. */
int check_signals(const Session *session);

/* arguments.c: a new vector that holds a copy of x; a NumPy scalar; a call of a function at x. */
PyObject *new_vector(int n, const double *x);
PyObject *new_scalar(double value);
PyObject *call_python(const Callback *callback, int n, const double *x);

/* returned.c: what a function returned, as an array of real numbers in its own type; and a copy of
 * it in the column-major `out`, which gives one of the codes below. */
PyArrayObject *real_array(const Callback *callback, PyObject *returned);
int deliver(const Callback *callback, PyObject *returned, int rows, int columns, double *out);

/* What a call tells Fortran; link.f90 has the same numbers. */
enum { STOP = -1, DOUBLE_VALUES = 0, SINGLE_VALUES = 1 };

/* options.c. The option of a name is null if it is absent or None. */
int read_options(Session *session, PyObject *options);
void release_options(Session *session);
Option *find_option(Session *session, const char *name, int length);

/* Whether the run must end because of an exception, which may be a Ctrl-C not yet seen. */
int thalweg_interrupted(Session *session);

/* shortcuts.c: its functions for Python; and a vector from a contiguous one of doubles, or from a
 * list or tuple of numbers, or else None. An item that is None is read as `*absent`, if given. */
extern PyMethodDef shortcuts[];
PyObject *read_vector(PyObject *value, const double *absent);

/* result.c: the base class of Result. */
PyObject *new_fields_type(void);

#endif
