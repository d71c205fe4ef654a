/* Calling a Python function with a copy of x that is its own to change or to keep. */
#include "session.h"

#include <numpy/arrayscalars.h>

PyObject *new_vector(int n, const double *x)
{
    npy_intp size = n;
    PyObject *vector = PyArray_SimpleNew(1, &size, NPY_DOUBLE);
    if (vector && n) memcpy(PyArray_DATA((PyArrayObject *)vector), x, (size_t)n * sizeof(double));
    return vector;
}

PyObject *new_scalar(double value)
{
    PyObject *scalar = PyArrayScalar_New(Double);
    if (scalar) PyArrayScalar_ASSIGN(scalar, Double, value);
    return scalar;
}

PyObject *call_python(const Callback *callback, int n, const double *x)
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
