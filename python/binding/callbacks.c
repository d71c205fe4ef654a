/* The callback bridge: Fortran's calls of the user's functions and of the observer. An exception
 * becomes a request to stop, so that Fortran unwinds and frees its arrays. */
#include "session.h"

/* What thalweg_output_size or thalweg_returns_sparse kept, if that was for this x. */
static PyObject *take_pending(Callback *callback, int n, const double *x)
{
    PyObject *pending = callback->pending;
    if (!pending) return NULL;
    callback->pending = NULL;
    const void *then = PyArray_DATA((PyArrayObject *)callback->pending_x);
    if (memcmp(then, x, (size_t)n * sizeof(double)) != 0) Py_CLEAR(pending);
    Py_CLEAR(callback->pending_x);
    return pending;
}

int thalweg_has_callback(const Session *session, int index)
{
    return index < session->count && session->callbacks[index].name;
}

/* Fill the column-major rows-by-columns `out`. If a compiled function fails and has a Python twin,
 * the twin is called, so that the real exception is raised. */
int thalweg_call(Session *session, int index, int n, const double *x, int rows, int columns,
                 double *out)
{
    Callback *callback = &session->callbacks[index];
    if (session->error) return STOP;
    if (callback->compiled && !callback->pending) {
        if (thalweg_interrupted(session)) return STOP;
        npy_intp size = (npy_intp)rows * columns;
        if (size <= INT_MAX && callback->compiled(n, x, (int)size, out, callback->data) == 0) {
            return callback->is_single ? SINGLE_VALUES : DOUBLE_VALUES;
        }
        if (!callback->callable) return STOP;
    }
    int was_released = hold_gil(session);
    PyObject *returned = take_pending(callback, n, x);
    if (returned && PyExceptionInstance_Check(returned)) {
        session->error = returned;
        drop_gil(session, was_released);
        return STOP;
    }
    /* A callable written in C never runs the signal handlers itself. */
    int must_check = session->cancelled || !PyFunction_Check(callback->callable);
    if (!returned && !(must_check && check_signals(session) < 0)) {
        returned = call_python(callback, n, x);
    }
    int code = returned ? deliver(callback, returned, rows, columns, out) : STOP;
    Py_XDECREF(returned);
    if (code == STOP) keep_error(session);
    drop_gil(session, was_released);
    return code;
}

/* How many values a Python function returns at x, or -1. A next call at x reuses them. */
int thalweg_output_size(Session *session, int index, int n, const double *x)
{
    Callback *callback = &session->callbacks[index];
    if (session->error || !callback->callable) return -1;
    int was_released = hold_gil(session), size = -1;
    PyObject *returned = call_python(callback, n, x);
    PyArrayObject *values = returned ? real_array(callback, returned) : NULL;
    if (values && (PyArray_SIZE(values) > INT_MAX)) {
        PyErr_Format(PyExc_ValueError, "%U returned more than %d values", callback->name, INT_MAX);
    } else if (values) {
        /* The function may reuse its output before the values are taken. */
        Py_XSETREF(callback->pending, PyArray_NewCopy(values, NPY_CORDER));
        Py_XSETREF(callback->pending_x, callback->pending ? new_vector(n, x) : NULL);
        if (callback->pending_x) size = (int)PyArray_SIZE(values);
        else Py_CLEAR(callback->pending);
    }
    Py_XDECREF(values);
    Py_XDECREF(returned);
    if (size < 0) keep_error(session);
    drop_gil(session, was_released);
    return size;
}

/* Whether a Python function returns a sparse matrix or a linear operator at x. That becomes the
 * result's "_sparse". Anything else, an exception included, is kept for a next call at x. */
int thalweg_returns_sparse(Session *session, int index, int n, const double *x)
{
    Callback *callback = &session->callbacks[index];
    if (session->error || callback->compiled || !callback->callable) return 0;
    PyObject *returned = call_python(callback, n, x);
    int is_sparse = returned && !PyArray_Check(returned) && !PyList_Check(returned) &&
                    (PyObject_HasAttrString(returned, "tocoo") ||
                     PyObject_HasAttrString(returned, "rmatvec"));
    if (is_sparse) {
        if (PyDict_SetItemString(session->result, "_sparse", returned) < 0) keep_error(session);
        Py_DECREF(returned);
        return 1;
    }
    if (!returned) {
        keep_error(session);
        returned = session->error;
        session->error = NULL;
    }
    Py_XSETREF(callback->pending_x, new_vector(n, x));
    if (callback->pending_x) {
        Py_XSETREF(callback->pending, returned);
    } else {
        Py_DECREF(returned);
        keep_error(session);
    }
    return 0;
}

/* Call one of the package's own wrappers, which returns a compressed matrix as three contiguous
 * arrays: its starts and indices as ints, and its values. They last until the next call. */
int thalweg_call_sparse(Session *session, int index, int n, const double *x, void *data[3],
                        int sizes[3])
{
    Callback *callback = &session->callbacks[index];
    if (session->error) return STOP;
    int was_released = hold_gil(session);
    Py_CLEAR(callback->pending);
    PyObject *parts = callback->pending = call_python(callback, n, x);
    for (int k = 0; parts && k < 3; k++) {
        PyArrayObject *part = (PyArrayObject *)PyTuple_GET_ITEM(parts, k);
        data[k] = PyArray_DATA(part);
        sizes[k] = (int)PyArray_SIZE(part);
    }
    if (!parts) keep_error(session);
    drop_gil(session, was_released);
    return parts ? DOUBLE_VALUES : STOP;
}

/* Finish a call of the observer or the lookahead, and say whether the run must end. */
static int wants_stop(Session *session, PyObject *returned, int was_released)
{
    int stop = returned ? PyObject_IsTrue(returned) : -1;
    Py_XDECREF(returned);
    if (stop < 0) keep_error(session);
    drop_gil(session, was_released);
    return stop != 0;
}

int thalweg_observe(Session *session, int n, const double *x, int iteration, int calls,
                    double value, double optimality, double violation)
{
    if (thalweg_interrupted(session)) return 1;
    if (!session->observer) return 0;
    int was_released = hold_gil(session);
    PyObject *returned = PyObject_CallFunction(session->observer, "Niiddd", new_vector(n, x),
                                               iteration, calls, value, optimality, violation);
    return wants_stop(session, returned, was_released);
}

int thalweg_is_observed(const Session *session) { return session->observer != NULL; }

/* A Python function gets a copy of x, but a compiled one gets the very array that Fortran gave. */
int thalweg_copies_x(const Session *session)
{
    for (Py_ssize_t i = 0; i < session->count; i++) {
        if (session->callbacks[i].compiled) return 0;
    }
    return 1;
}

int thalweg_looks_ahead(const Session *session) { return session->lookahead != NULL; }

int thalweg_expect(Session *session, int n, const double *x, const double *moved)
{
    int was_released = hold_gil(session);
    PyObject *returned = PyObject_CallFunction(session->lookahead, "NN", new_vector(n, x),
                                               new_vector(n, moved));
    return wants_stop(session, returned, was_released);
}
