/* Conversions of the commonest arguments, in a tenth of the time that NumPy takes from Python. Each
 * returns None for anything unusual or wrong, which the Python code then converts or explains. */
#include "session.h"

#include <math.h>

static int is_plain_vector(PyObject *value)
{
    PyArrayObject *array = (PyArrayObject *)value;
    return PyArray_CheckExact(value) && PyArray_TYPE(array) == NPY_DOUBLE &&
           PyArray_NDIM(array) == 1 && PyArray_ISCARRAY_RO(array);
}

/* Read a float or an int. None is read as `*absent`, if there is such a value. */
static int read_number(PyObject *item, const double *absent, double *number)
{
    int overflowed = 0;
    if (PyFloat_Check(item)) *number = PyFloat_AS_DOUBLE(item);
    else if (PyLong_CheckExact(item)) *number = (double)PyLong_AsLongAndOverflow(item, &overflowed);
    else if (item == Py_None && absent) *number = *absent;
    else return 0;
    return !overflowed;
}

/* A vector from a plain one, or from a list or tuple of numbers. */
static PyObject *read_vector(PyObject *value, const double *absent)
{
    if (is_plain_vector(value)) return Py_NewRef(value);
    if (!PyList_CheckExact(value) && !PyTuple_CheckExact(value)) Py_RETURN_NONE;
    npy_intp size = PySequence_Fast_GET_SIZE(value);
    PyObject *vector = PyArray_SimpleNew(1, &size, NPY_DOUBLE);
    if (!vector) return NULL;
    double *numbers = PyArray_DATA((PyArrayObject *)vector);
    for (npy_intp i = 0; i < size; i++) {
        if (read_number(PySequence_Fast_GET_ITEM(value, i), absent, &numbers[i])) continue;
        Py_DECREF(vector);
        Py_RETURN_NONE;
    }
    return vector;
}

static PyObject *finite_vector(PyObject *Py_UNUSED(module), PyObject *value)
{
    PyObject *vector = read_vector(value, NULL);
    if (!vector || vector == Py_None) return vector;
    npy_intp size = PyArray_SIZE((PyArrayObject *)vector), finite = 0;
    const double *numbers = PyArray_DATA((PyArrayObject *)vector);
    for (npy_intp i = 0; i < size; i++) finite += isfinite(numbers[i]) != 0;
    if (finite == size && size > 0 && size <= INT_MAX) return vector;
    Py_DECREF(vector);
    Py_RETURN_NONE;
}

static PyObject *bound_vector(PyObject *Py_UNUSED(module), PyObject *args)
{
    PyObject *value, *vector;
    npy_intp size;
    double absent, number;
    if (!PyArg_ParseTuple(args, "Ond", &value, &size, &absent)) return NULL;
    if (read_number(value, &absent, &number)) {
        vector = PyArray_SimpleNew(1, &size, NPY_DOUBLE);
        for (npy_intp i = 0; vector && i < size; i++) {
            ((double *)PyArray_DATA((PyArrayObject *)vector))[i] = number;
        }
        return vector;
    }
    vector = read_vector(value, &absent);
    if (!vector || vector == Py_None) return vector;
    if (PyArray_SIZE((PyArrayObject *)vector) == size) return vector;
    Py_DECREF(vector);
    Py_RETURN_NONE;
}

PyMethodDef shortcuts[] = {
    {"finite_vector", finite_vector, METH_O, "A contiguous, finite vector that is not empty."},
    {"bound_vector", bound_vector, METH_VARARGS, "bound_vector(value, size, absent)"},
    {NULL, NULL, 0, NULL},
};
