!> Fill each column of `points` with a point of the box that has opposite corners a and b.
subroutine fill_starting_points(n, k, a, b, points)
    use thalweg_kinds, only: dp
    use thalweg_starting_points, only: starting_points
    implicit none
    integer, intent(in) :: n, k
    real(dp), intent(in) :: a(n), b(n)
    real(dp), intent(inout) :: points(n, k)

    call starting_points(a, b, points)
end subroutine fill_starting_points
