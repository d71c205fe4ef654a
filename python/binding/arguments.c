/* Calling a Python function with a copy of x that is its own to change or to keep. Making an array
 * takes longer than a cheap function does, and a long one needs fresh pages, so the last copy is
 * filled again when nothing could tell it from a new one. */
#include "session.h"

#include <numpy/arrayscalars.h>

PyObject *new_vector(int n, const double *x)
{
    npy_intp size = n;
    PyObject *vector = PyArray_SimpleNew(1, &size, NPY_DOUBLE);
    if (vector && n) memcpy(PyArray_DATA((PyArrayObject *)vector), x, (size_t)n * sizeof(double));
    return vector;
}

/* Whether the function kept no hold on the vector, be it a view, a buffer or a weak reference, and
 * left its shape, type and flags alone. */
static int is_as_new(const Session *session, int n)
{
    PyArrayObject *vector = (PyArrayObject *)session->vector;
    return vector && Py_REFCNT(vector) == 1 && !((PyArrayObject_fields *)vector)->weakreflist &&
           PyArray_FLAGS(vector) == session->vector_flags && PyArray_NDIM(vector) == 1 &&
           PyArray_DIM(vector, 0) == n && PyArray_STRIDE(vector, 0) == sizeof(double) &&
           PyArray_DESCR(vector) == session->vector_type;
}

static PyObject *lend_vector(Session *session, int n, const double *x)
{
    if (is_as_new(session, n)) {
        memcpy(PyArray_DATA((PyArrayObject *)session->vector), x, (size_t)n * sizeof(double));
        return Py_NewRef(session->vector);
    }
    Py_CLEAR(session->vector);
    session->vector = new_vector(n, x);
    if (!session->vector) return NULL;
    session->vector_flags = PyArray_FLAGS((PyArrayObject *)session->vector);
    session->vector_type = PyArray_DESCR((PyArrayObject *)session->vector);
    return Py_NewRef(session->vector);
}

/* A scalar cannot be changed, so it is as new if the session alone holds it. */
static PyObject *lend_scalar(Session *session, Py_ssize_t place, double value)
{
    PyObject **kept = &session->scalars[place % FEW_ARGUMENTS];
    if (!*kept || Py_REFCNT(*kept) > 1) Py_XSETREF(*kept, PyArrayScalar_New(Double));
    if (*kept) PyArrayScalar_ASSIGN(*kept, Double, value);
    return Py_XNewRef(*kept);
}

void release_variables(Session *session)
{
    Py_CLEAR(session->vector);
    for (int i = 0; i < FEW_ARGUMENTS; i++) Py_CLEAR(session->scalars[i]);
}

PyObject *call_python(Session *session, const Callback *callback, int n, const double *x)
{
    Py_ssize_t extra = PyTuple_GET_SIZE(callback->args), made = 0;
    Py_ssize_t variables = callback->style == AS_PARAMETERS ? n : 1, total = variables + extra;
    PyObject *on_stack[FEW_ARGUMENTS], **arguments = on_stack, *returned = NULL;
    if (total > FEW_ARGUMENTS) arguments = PyMem_New(PyObject *, (size_t)total);
    if (!arguments) return PyErr_NoMemory();

    PyObject **own = arguments + (callback->style == AS_PARAMETERS ? extra : 0);
    PyObject **borrowed = arguments + (callback->style == AS_PARAMETERS ? 0 : variables);
    for (Py_ssize_t i = 0; i < extra; i++) borrowed[i] = PyTuple_GET_ITEM(callback->args, i);
    for (; made < variables; made++) {
        own[made] = callback->style == AS_VECTOR ? lend_vector(session, n, x)
                                                 : lend_scalar(session, made, x[made]);
        if (!own[made]) break;
    }
    if (made == variables) {
        returned = PyObject_Vectorcall(callback->callable, arguments, (size_t)total, NULL);
    }
    while (made > 0) Py_DECREF(own[--made]);
    if (arguments != on_stack) PyMem_Free(arguments);
    return returned;
}
