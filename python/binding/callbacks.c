/* The callback bridge. Python gets a fresh x, what it returns is checked and copied, and an
 * exception becomes a request to stop, so that Fortran unwinds and frees its arrays. */
#include "session.h"

#include <numpy/arrayscalars.h>

/* What a call tells Fortran; link.f90 has the same numbers. */
enum { STOP = -1, DOUBLE_VALUES = 0, SINGLE_VALUES = 1 };

enum { STACK_ARGUMENTS = 16 };

static PyObject *new_scalar(double value)
{
    PyObject *scalar = PyArrayScalar_New(Double);
    if (scalar) PyArrayScalar_ASSIGN(scalar, Double, value);
    return scalar;
}

static PyObject *call_python(const Callback *callback, int n, const double *x)
{
    Py_ssize_t extra = PyTuple_GET_SIZE(callback->args), made = 0;
    Py_ssize_t variables = callback->style == AS_PARAMETERS ? n : 1, total = variables + extra;
    PyObject *on_stack[STACK_ARGUMENTS], **arguments = on_stack, *returned = NULL;
    if (total > STACK_ARGUMENTS) arguments = PyMem_New(PyObject *, (size_t)total);
    if (!arguments) return PyErr_NoMemory();

    PyObject **own = arguments + (callback->style == AS_PARAMETERS ? extra : 0);
    PyObject **borrowed = arguments + (callback->style == AS_PARAMETERS ? 0 : variables);
    for (Py_ssize_t i = 0; i < extra; i++) borrowed[i] = PyTuple_GET_ITEM(callback->args, i);
    for (; made < variables; made++) {
        own[made] = callback->style == AS_VECTOR ? new_vector(n, x) : new_scalar(x[made]);
        if (!own[made]) break;
    }
    if (made == variables) {
        returned = PyObject_Vectorcall(callback->callable, arguments, (size_t)total, NULL);
    }
    while (made > 0) Py_DECREF(own[--made]);
    if (arguments != on_stack) PyMem_Free(arguments);
    return returned;
}

/* What was returned, as an array of real numbers in its own type. */
static PyArrayObject *real_array(const Callback *callback, PyObject *returned)
{
    PyObject *array;
    if (PyArray_CheckExact(returned)) array = Py_NewRef(returned);
    else if (!PyList_Check(returned) && PyObject_HasAttrString(returned, "toarray")) {
        PyObject *dense = PyObject_CallMethod(returned, "toarray", NULL);
        array = dense ? PyArray_FROM_OF(dense, NPY_ARRAY_ENSUREARRAY) : NULL;
        Py_XDECREF(dense);
    } else {
        array = PyArray_FROM_OF(returned, NPY_ARRAY_ENSUREARRAY);
        if (!array && PyErr_ExceptionMatches(PyExc_ValueError)) {
            PyErr_Clear();
            PyErr_Format(PyExc_ValueError, "%U returned a ragged %s, not an array of numbers",
                         callback->name, Py_TYPE(returned)->tp_name);
        }
    }
    if (!array) return NULL;

    PyArrayObject *values = (PyArrayObject *)array;
    int real = PyArray_ISNUMBER(values) && !PyArray_ISCOMPLEX(values);
    if (PyArray_ISOBJECT(values)) {
        /* Fractions and the like are numbers, but NumPy would also turn None into NaN. */
        Py_SETREF(array, PyArray_FROM_OF(array, NPY_ARRAY_CARRAY_RO));
        if (!array) return NULL;
        values = (PyArrayObject *)array;
        PyObject **items = PyArray_DATA(values);
        real = 1;
        for (npy_intp i = 0; i < PyArray_SIZE(values); i++) {
            real = real && PyNumber_Check(items[i]) && !PyComplex_Check(items[i]);
        }
    }
    if (real) return values;
    if (PyArray_ISCOMPLEX(values)) {
        PyErr_Format(PyExc_ValueError, "%U returned complex numbers; they must be real",
                     callback->name);
    } else {
        PyErr_Format(PyExc_ValueError, "%U must return real numbers, but returned %.80R",
                     callback->name, returned);
    }
    Py_DECREF(array);
    return NULL;
}

/* A matrix must have its shape, so that a transposed one is caught. A vector may have any. */
static int has_shape(PyArrayObject *values, int rows, int columns)
{
    if (PyArray_SIZE(values) != (npy_intp)rows * columns) return 0;
    if (rows == 1 || columns == 1) return 1;
    return PyArray_NDIM(values) == 2 && PyArray_DIM(values, 0) == rows;
}

static void refuse_shape(const Callback *callback, PyArrayObject *values, int rows, int columns)
{
    PyObject *shape = PyObject_GetAttrString((PyObject *)values, "shape");
    if (!shape) return;
    if (columns > 1) {
        PyErr_Format(PyExc_ValueError, "%U returned shape %R, but must return shape (%d, %d)",
                     callback->name, shape, rows, columns);
    } else if (rows > 1) {
        PyErr_Format(PyExc_ValueError, "%U returned shape %R, but must return %d values",
                     callback->name, shape, rows);
    } else {
        PyErr_Format(PyExc_ValueError, "%U returned shape %R, but must return a scalar",
                     callback->name, shape);
    }
    Py_DECREF(shape);
}

/* Copy a row-major matrix in strips of rows, which stay in the cache while they are read. */
static void transpose(const double *from, npy_intp rows, npy_intp columns, double *to)
{
    enum { STRIP = 32 };
    for (npy_intp first = 0; first < rows; first += STRIP) {
        npy_intp last = first + STRIP < rows ? first + STRIP : rows;
        for (npy_intp j = 0; j < columns; j++) {
            for (npy_intp i = first; i < last; i++) to[i + j * rows] = from[i * columns + j];
        }
    }
}

static int copy_values(PyArrayObject *values, int rows, int columns, double *out)
{
    int is_matrix = rows > 1 && columns > 1;
    if (PyArray_TYPE(values) == NPY_DOUBLE && PyArray_ISBEHAVED_RO(values)) {
        if (is_matrix ? PyArray_IS_F_CONTIGUOUS(values) : PyArray_IS_C_CONTIGUOUS(values)) {
            memcpy(out, PyArray_DATA(values), (size_t)PyArray_NBYTES(values));
            return 0;
        }
        if (is_matrix && PyArray_IS_C_CONTIGUOUS(values)) {
            transpose(PyArray_DATA(values), rows, columns, out);
            return 0;
        }
    }
    PyObject *view = PyArray_New(&PyArray_Type, PyArray_NDIM(values), PyArray_DIMS(values),
                                 NPY_DOUBLE, NULL, out, 0,
                                 is_matrix ? NPY_ARRAY_FARRAY : NPY_ARRAY_CARRAY, NULL);
    int failed = !view || PyArray_CopyInto((PyArrayObject *)view, values) < 0;
    Py_XDECREF(view);
    return failed ? -1 : 0;
}

static int deliver(const Callback *callback, PyObject *returned, int rows, int columns, double *out)
{
    /* A model may give one value for all its observations. */
    int may_broadcast = rows == 1 || callback->style == AS_PARAMETERS;
    if (may_broadcast && columns == 1 && PyFloat_Check(returned)) {
        for (int i = 0; i < rows; i++) out[i] = PyFloat_AS_DOUBLE(returned);
        return DOUBLE_VALUES;
    }
    PyArrayObject *values = real_array(callback, returned);
    if (!values) return STOP;
    int code = PyArray_TYPE(values) == NPY_FLOAT ? SINGLE_VALUES : DOUBLE_VALUES;
    if (!has_shape(values, rows, columns)) {
        refuse_shape(callback, values, rows, columns);
        code = STOP;
    } else if (copy_values(values, rows, columns, out) < 0) {
        code = STOP;
    }
    Py_DECREF(values);
    return code;
}

/* What thalweg_output_size kept, if that was for this x. */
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
    /* A callable written in C never runs the signal handlers itself. */
    if (!returned && check_signals(session) == 0) returned = call_python(callback, n, x);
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
        /* A copy, in case the function reuses its output array before the values are taken. */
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

int thalweg_looks_ahead(const Session *session) { return session->lookahead != NULL; }

int thalweg_expect(Session *session, int n, const double *x, const double *moved)
{
    int was_released = hold_gil(session);
    PyObject *returned = PyObject_CallFunction(session->lookahead, "NN", new_vector(n, x),
                                               new_vector(n, moved));
    return wants_stop(session, returned, was_released);
}
