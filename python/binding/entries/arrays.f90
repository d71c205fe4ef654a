!> Whether every element is finite: several times quicker than NumPy on a short vector.
subroutine is_all_finite(n, x, finite)
    use thalweg_kinds, only: all_finite, dp
    implicit none
    integer, intent(in) :: n
    real(dp), intent(in) :: x(n)
    logical, intent(out) :: finite

    finite = all_finite(x)
end subroutine is_all_finite
