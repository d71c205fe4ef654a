!> Whether every element is finite: several times quicker than NumPy on a short vector.
subroutine is_all_finite(n, x, finite)
    use thalweg_kinds, only: all_finite, dp
    implicit none
    integer, intent(in) :: n
    real(dp), intent(in) :: x(n)
    logical, intent(out) :: finite

    finite = all_finite(x)
end subroutine is_all_finite

!> The place, from 1, of the first pair of bounds that no number satisfies, or 0 if there is none.
subroutine first_empty_range(n, lower, upper, place)
    use thalweg_kinds, only: dp, infinity
    implicit none
    integer, intent(in) :: n
    real(dp), intent(in) :: lower(n), upper(n)
    integer, intent(out) :: place

    do place = 1, n
        if (.not. lower(place) <= upper(place)) return
        if (lower(place) == infinity .or. upper(place) == -infinity) return
    end do
    place = 0
end subroutine first_empty_range
