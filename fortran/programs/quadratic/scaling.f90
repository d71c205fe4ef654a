!> Typical sizes for the variables of a quadratic program, inferred from its data.
module thalweg_qp_scaling
    use thalweg_kinds, only: dp
    use thalweg_qp_constraints, only: at_lower, at_upper, qp_constraints
    use thalweg_qp_model, only: qp_model
    use thalweg_vectors, only: norm
    implicit none
    private
    public :: find_units, typical_distance

contains

    !> Units in which the nonzeros of every row and column have a root mean square of one, by
    !> scaling each in turn (Sinkhorn and Knopp 1967). The linear term and the square root of the
    !> Hessian's diagonal count as rows. The limit is the same however the problem was scaled.
    pure subroutine find_units(model, g, units, squares, counts, row)
        type(qp_model), intent(in) :: model
        real(dp), intent(in) :: g(model%hessian%n)
        real(dp), intent(out), dimension(model%hessian%n) :: units, squares, counts, row
        integer, parameter :: max_passes = 40
        ! Units need only be right to within a small factor.
        real(dp), parameter :: settled = 1.1_dp
        integer :: pass, i, j

        units = 1
        do pass = 1, max_passes
            squares = 0
            counts = 0
            do i = 1, model%constraints%rows
                row = model%constraints%normals(:, i)*units
                call tally(row, squares, counts)
            end do
            row = g*units
            call tally(row, squares, counts)
            do j = 1, size(units)
                row(j) = sqrt(abs(model%hessian%matrix(j, j)))*units(j)
            end do
            call tally(row, squares, counts)
            row = sqrt(max(squares, epsilon(row)**2)/max(counts, 1.0_dp))
            where (counts == 0) row = 1
            units = units/row
            if (maxval(row) <= settled*minval(row)) exit
        end do
    end subroutine find_units

    !> Scale a row, and add it to the columns' sums of squares and counts of nonzeros.
    pure subroutine tally(row, squares, counts)
        real(dp), intent(in), contiguous :: row(:)
        real(dp), intent(inout), contiguous :: squares(:), counts(:)
        real(dp) :: length

        length = norm(size(row), row)
        if (.not. length > tiny(length)) return
        squares = squares + count(row /= 0)*(row*(1/length))**2
        counts = counts + merge(1, 0, row /= 0)
    end subroutine tally

    !> The geometric mean distance, in units, from the origin to the limits, or 0 if there are none.
    pure real(dp) function typical_distance(constraints, units) result(distance)
        type(qp_constraints), intent(in) :: constraints
        real(dp), intent(in) :: units(constraints%n)
        ! Programs often write such a number for an absent limit.
        real(dp), parameter :: as_if_infinite = 1.0e19_dp
        real(dp) :: limit, total
        integer :: k, side, found

        total = 0
        found = 0
        do k = 1, constraints%n + constraints%rows
            do side = at_lower, at_upper, at_upper - at_lower
                limit = abs(constraints%limit(k, side))
                if (limit == 0 .or. limit > as_if_infinite .or. constraints%length(k) == 0) cycle
                total = total + log(limit) - log(constraints%magnitude(k, units))
                found = found + 1
            end do
        end do
        distance = 0
        if (found > 0) distance = exp(total/found)
    end function typical_distance

end module thalweg_qp_scaling
