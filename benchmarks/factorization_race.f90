!> Processor time to analyze, to factor and to solve, and the entries of L, for a lower triangle.
subroutine time_thalweg(n, start, row, value, x, figures) bind(c)
    use, intrinsic :: iso_c_binding, only: c_double, c_int
    use thalweg_outcome, only: solver_outcome
    use thalweg_sparse_ldl, only: sparse_ldl
    use thalweg_sparse_matrix, only: sparse_matrix
    implicit none
    integer(c_int), value :: n
    integer(c_int), intent(in) :: start(n + 1), row(start(n + 1))
    real(c_double), intent(in) :: value(start(n + 1))
    real(c_double), intent(inout) :: x(n)
    real(c_double), intent(out) :: figures(4)
    type(sparse_matrix) :: a
    type(sparse_ldl) :: factor
    type(solver_outcome) :: outcome
    real(c_double), allocatable :: shift(:)
    real(c_double) :: clock(5)
    interface
        real(c_double) function now() bind(c)
            import :: c_double
            implicit none
        end function now
    end interface

    a%rows = n
    a%columns = n
    a%start = start + 1
    a%index = row + 1
    a%value = value
    allocate (shift(n), source=0.0_c_double)
    clock(1) = now()
    call factor%prepare(a, outcome)
    clock(2) = now()
    call factor%factorize(a%value, shift, null())
    clock(3) = now()
    call factor%factorize(a%value, shift, null())
    clock(4) = now()
    call factor%solve(x)
    clock(5) = now()
    figures(:3) = clock([2, 4, 5]) - clock([1, 3, 4])
    figures(4) = factor%entries
end subroutine time_thalweg
