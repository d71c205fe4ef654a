!> Scale factors that bring a linear program's numbers near 1, where the tolerances apply. Those
!> found here are powers of two, so that scaling makes no rounding errors.
module thalweg_simplex_scaling
    use thalweg_kinds, only: dp, int64, is_finite
    use thalweg_linear_types, only: linear_program, simplex_options
    use thalweg_sparse_matrix, only: sparse_matrix
    implicit none
    private
    public :: find_scales

    ! Geometric scaling gains little after this many passes.
    integer, parameter :: passes = 4
    ! A matrix whose entries lie within this factor of 1 is left alone.
    real(dp), parameter :: well_scaled = 5
    ! No factor passes this or its reciprocal, so that products of factors stay in range.
    real(dp), parameter :: extreme = 2.0_dp**200
    ! Beyond 2 to this power, a value's rounding errors approach the tolerances.
    integer, parameter :: large_exponent = 16

contains

    !> The scaled matrix is diag(row) A diag(column), and its costs are cost*column times the given.
    pure subroutine find_scales(problem, options, row, column, cost, stat)
        type(linear_program), intent(in) :: problem
        type(simplex_options), intent(in) :: options
        real(dp), intent(out), contiguous :: row(:), column(:)
        real(dp), intent(out) :: cost
        integer, intent(out) :: stat
        real(dp) :: unit
        integer :: j

        stat = 0
        row = 1
        column = 1
        associate (a => problem%matrix, entries => problem%matrix%nonzeros())
            if (allocated(options%row_scale)) row = options%row_scale
            if (allocated(options%column_scale)) then
                column = options%column_scale
            else if (allocated(options%row_scale)) then
                call equilibrate(a, row, column)
            else if (any(abs(a%value(:entries)) > well_scaled .or. &
                abs(a%value(:entries)) < 1/well_scaled)) then
                call balance(a, row, column, stat)
                call equilibrate(a, row, column)
            end if
        end associate
        unit = unit_of_bounds(problem, row, column)
        row = row/unit
        column = column*unit
        cost = 1/unit_of_costs(problem%cost, column)
        if (options%cost_scale > 0) cost = options%cost_scale/unit
        ! An empty column has only its cost to be measured by.
        do j = 1, size(column)
            if (problem%matrix%start(j) < problem%matrix%start(j + 1) .or. &
                problem%cost(j) == 0) cycle
            column(j) = 1/power_of_two(cost*abs(problem%cost(j)))
        end do
    end subroutine find_scales

    !> Make the product of the least and the largest magnitude near 1 in every row and column.
    pure subroutine balance(a, row, column, stat)
        type(sparse_matrix), intent(in) :: a
        real(dp), intent(inout), contiguous :: row(:), column(:)
        integer, intent(out) :: stat
        real(dp), allocatable :: row_least(:), row_most(:)
        real(dp) :: least, most, magnitude
        integer :: pass, i, j, k

        allocate (row_least(a%rows), row_most(a%rows), stat=stat)
        if (stat /= 0) return
        do pass = 1, passes
            row_least(:) = extreme
            row_most(:) = 1/extreme
            do j = 1, a%columns
                least = extreme
                most = 1/extreme
                do k = a%start(j), a%start(j + 1) - 1
                    magnitude = abs(a%value(k))*row(a%index(k))
                    least = min(least, magnitude)
                    most = max(most, magnitude)
                end do
                if (pass > 1) column(j) = 1/sqrt(max(least, 1/extreme)*min(most, extreme))
                do k = a%start(j), a%start(j + 1) - 1
                    i = a%index(k)
                    magnitude = abs(a%value(k))*column(j)
                    row_least(i) = min(row_least(i), magnitude)
                    row_most(i) = max(row_most(i), magnitude)
                end do
            end do
            row = 1/sqrt(max(row_least, 1/extreme)*min(row_most, extreme))
        end do
        row = power_of_two(row)
    end subroutine balance

    !> Make the largest magnitude in each column near 1.
    pure subroutine equilibrate(a, row, column)
        type(sparse_matrix), intent(in) :: a
        real(dp), intent(in), contiguous :: row(:)
        real(dp), intent(out), contiguous :: column(:)
        real(dp) :: most
        integer :: j, k

        do j = 1, a%columns
            most = 0
            do k = a%start(j), a%start(j + 1) - 1
                most = max(most, abs(a%value(k))*row(a%index(k)))
            end do
            column(j) = 1/power_of_two(merge(most, 1.0_dp, most > 0))
        end do
    end subroutine equilibrate

    !> A unit for all the variables: 1, unless the bounds are all small or are typically large.
    pure real(dp) function unit_of_bounds(problem, row, column) result(unit)
        type(linear_program), intent(in) :: problem
        real(dp), intent(in) :: row(:), column(:)
        integer(int64) :: tally(3)
        integer :: k

        tally = [0, 0, -huge(0)]
        do k = 1, size(row)
            call count_exponent(problem%row_lower(k)*row(k), tally)
            call count_exponent(problem%row_upper(k)*row(k), tally)
        end do
        do k = 1, size(column)
            call count_exponent(problem%lower(k)/column(k), tally)
            call count_exponent(problem%upper(k)/column(k), tally)
        end do
        unit = 1
        if (tally(1) == 0) return
        unit = two_to(min(tally(3), max(0_int64, tally(2)/tally(1) - large_exponent)))
    end function unit_of_bounds

    !> The typical cost, unless dividing by that would make the largest very large.
    pure real(dp) function unit_of_costs(cost, column) result(unit)
        real(dp), intent(in) :: cost(:), column(:)
        integer(int64) :: tally(3)
        integer :: j

        tally = [0, 0, -huge(0)]
        do j = 1, size(cost)
            call count_exponent(cost(j)*column(j), tally)
        end do
        unit = 1
        if (tally(1) == 0) return
        unit = two_to(max(tally(2)/tally(1), min(0_int64, tally(3) - large_exponent)))
    end function unit_of_costs

    !> Keep the count, the sum and the largest of the exponents of finite numbers other than zero.
    pure subroutine count_exponent(x, tally)
        real(dp), intent(in) :: x
        integer(int64), intent(inout) :: tally(3)
        integer(int64) :: power

        if (x == 0 .or. .not. is_finite(x)) return
        power = binary_exponent(x)
        tally = [tally(1) + 1, tally(2) + power, max(tally(3), power)]
    end subroutine count_exponent

    !> The nearest power of two, on a logarithmic scale.
    elemental real(dp) function power_of_two(x)
        real(dp), intent(in) :: x
        power_of_two = two_to(binary_exponent(sqrt(2.0_dp)*x))
    end function power_of_two

    ! The next two work on the bits, since exponent() and scale() are calls to a library.

    elemental integer(int64) function binary_exponent(x)
        real(dp), intent(in) :: x
        binary_exponent = ibits(transfer(x, 0_int64), digits(x) - 1, 11) - (maxexponent(x) - 1)
    end function binary_exponent

    elemental real(dp) function two_to(power)
        integer(int64), intent(in) :: power
        integer(int64), parameter :: most = exponent(extreme) - 1, bias = maxexponent(1.0_dp) - 1
        two_to = transfer(shiftl(max(-most, min(most, power)) + bias, digits(1.0_dp) - 1), 1.0_dp)
    end function two_to

end module thalweg_simplex_scaling
