/* What a Python function returns is checked for its type and shape, and copied. */
#include "session.h"

/* This takes over the reference, which may be null. */
static PyObject *as_base_array(PyObject *value)
{
    PyObject *array = value ? PyArray_FROM_OF(value, NPY_ARRAY_ENSUREARRAY) : NULL;
    Py_XDECREF(value);
    return array;
}

PyArrayObject *real_array(const Callback *callback, PyObject *returned)
{
    PyObject *array;
    if (PyArray_CheckExact(returned)) array = Py_NewRef(returned);
    else if (PyArray_Check(returned) && PyObject_HasAttrString(returned, "filled")) {
        /* A masked residual is left out. Any other masked value is one that is undefined. */
        PyArrayObject *masked = (PyArrayObject *)returned;
        int is_left_out = callback->style == AS_VECTOR && PyArray_NDIM(masked) > 0;
        double fill = is_left_out || !PyArray_ISFLOAT(masked) ? 0 : NAN;
        array = as_base_array(PyObject_CallMethod(returned, "filled", "d", fill));
    } else if (!PyList_Check(returned) && PyObject_HasAttrString(returned, "toarray")) {
        array = as_base_array(PyObject_CallMethod(returned, "toarray", NULL));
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
    npy_intp size = 1;
    for (int k = 0; k < PyArray_NDIM(values); k++) size *= PyArray_DIM(values, k);
    if (size != (npy_intp)rows * columns) return 0;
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
            memcpy(out, PyArray_DATA(values), (size_t)rows * (size_t)columns * sizeof(double));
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

int deliver(const Callback *callback, PyObject *returned, int rows, int columns, double *out)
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
