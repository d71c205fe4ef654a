!> Gauss-Kronrod quadrature: by bisection of the worst subinterval, with extrapolation as the
!> smallest ones close on a singularity, or by nested rules (Piessens and others 1983).
module thalweg_imsl_quadrature
    use thalweg_imsl_extrapolation, only: extrapolation
    use thalweg_imsl_kronrod_rules, only: first_row, rule_sizes, rules
    use thalweg_kinds, only: dp, eps, is_finite
    implicit none
    private
    public :: integrate, integrate_nested

    !> How an integration ends. The numbers are the codes of the errors.
    integer, parameter, public :: converged = 0, too_many_pieces = 1, rounding_dominates = 2, &
        piece_too_small = 3, extrapolation_stalled = 4, divergent = 5, not_finite = 6
    integer, parameter, public :: max_pieces = 500

    type, abstract, public :: integrand
        !> The relative spacing of its arguments and values, and the least positive argument.
        real(dp) :: precision = eps, least = tiny(1.0_dp)
    contains
        procedure(integrand_value), deferred :: at
    end type integrand

    abstract interface
        real(dp) function integrand_value(self, x)
            import :: dp, integrand
            implicit none
            class(integrand), intent(in) :: self
            real(dp), intent(in) :: x
        end function integrand_value
    end interface

    !> What is asked for, and what is found.
    type, public :: integral
        real(dp) :: absolute_tolerance = 0, relative_tolerance = 0
        real(dp) :: value = 0, error = 0
        integer :: ending = converged
    end type integral

    !> A subinterval. `rounding` is the least that its error could be.
    type :: piece
        real(dp) :: a, b, value, error, rounding
        integer :: depth
    end type piece

    !> The values to each side of the centre, for the rows of the largest rule.
    type :: value_table
        integer :: rows = 0
        real(dp) :: values(2, 44)
    end type value_table

contains

    !> By the rule of so many points, which is one of rule_sizes.
    recursive subroutine integrate(f, a, b, points, extrapolates, total)
        class(integrand), intent(in) :: f
        real(dp), intent(in) :: a, b
        integer, intent(in) :: points
        logical, intent(in) :: extrapolates
        type(integral), intent(inout) :: total
        ! So many bisections that change nothing show rounding; so many terms that do not help, or
        ! that keep growing, end an extrapolation.
        integer, parameter :: max_futile = 10, max_stale = 8, max_growing = 60
        type(piece) :: pieces(max_pieces)
        type(extrapolation) :: sums
        real(dp) :: coarse_error
        integer :: n, worst, level, futile

        pieces(1) = measured(f, a, b, points, 0)
        n = 1
        level = 0
        futile = 0
        do
            total%value = sum(pieces(:n)%value)
            total%error = sum(pieces(:n)%error)
            total%ending = converged
            if (.not. is_finite(total%value + total%error)) then
                total%ending = not_finite
                exit
            end if
            if (total%error <= allowed(total, total%value)) return
            worst = maxloc(pieces(:n)%error, dim=1)
            if (extrapolates .and. pieces(worst)%depth >= level) then
                ! A term of the sequence is a sum whose error lies all in the smallest pieces.
                coarse_error = sum(pieces(:n)%error, mask=pieces(:n)%depth < level)
                if (coarse_error > max(allowed(total, total%value)/4, &
                    2*sum(pieces(:n)%rounding))) then
                    worst = maxloc(pieces(:n)%error, dim=1, mask=pieces(:n)%depth < level)
                else
                    call sums%append(total%value, coarse_error + 8*sum(pieces(:n)%rounding))
                    level = level + 1
                    if (sums%error <= allowed(total, sums%limit)) exit
                end if
            end if
            if (n == max_pieces) total%ending = too_many_pieces
            if (sums%stale > max_stale .and. sums%error < total%error/1000) then
                total%ending = extrapolation_stalled
            end if
            if (is_indivisible(f, pieces(worst))) total%ending = piece_too_small
            if (futile >= max_futile .or. total%error <= 2*sum(pieces(:n)%rounding)) then
                total%ending = rounding_dominates
            end if
            if (sums%growing >= max_growing) total%ending = divergent
            if (total%ending /= converged) exit
            n = n + 1
            call bisect(f, points, pieces(worst), pieces(n), futile)
        end do
        if (sums%growing > max_stale) total%ending = divergent
        if (sums%error < total%error .or. total%ending == converged) then
            total%value = sums%limit
            total%error = sums%error
        end if
    end subroutine integrate

    !> Patterson's (1968) rules of 21, 43 and 87 points, each of which reuses the last one's values.
    recursive subroutine integrate_nested(f, a, b, total)
        class(integrand), intent(in) :: f
        real(dp), intent(in) :: a, b
        type(integral), intent(inout) :: total
        integer, parameter :: nested(*) = [21, 43, 87]
        type(value_table) :: table
        type(piece) :: whole
        integer :: k

        whole = piece(a, b, 0, 0, 0, 0)
        do k = 1, size(nested)
            call apply_rule(f, nested(k), table, whole)
            total%value = whole%value
            total%error = whole%error
            total%ending = merge(too_many_pieces, not_finite, is_finite(whole%value + whole%error))
            if (total%ending == not_finite) return
            if (whole%error <= max(allowed(total, whole%value), whole%rounding)) exit
        end do
        if (whole%error <= whole%rounding) total%ending = rounding_dominates
        if (whole%error <= allowed(total, whole%value)) total%ending = converged
    end subroutine integrate_nested

    pure real(dp) function allowed(total, value)
        type(integral), intent(in) :: total
        real(dp), intent(in) :: value
        allowed = max(total%absolute_tolerance, total%relative_tolerance*abs(value))
    end function allowed

    pure logical function is_indivisible(f, part)
        class(integrand), intent(in) :: f
        type(piece), intent(in) :: part
        is_indivisible = abs(part%b - part%a) <= max(200*f%precision*abs(part%a), 1.0e4_dp*f%least)
    end function is_indivisible

    recursive subroutine bisect(f, points, left, right, futile)
        class(integrand), intent(in) :: f
        integer, intent(in) :: points
        type(piece), intent(inout) :: left
        type(piece), intent(out) :: right
        integer, intent(inout) :: futile
        type(piece) :: whole

        whole = left
        left = measured(f, whole%a, whole%a/2 + whole%b/2, points, whole%depth + 1)
        right = measured(f, left%b, whole%b, points, left%depth)
        if (left%error + right%error >= 0.99_dp*whole%error .and. &
            abs(left%value + right%value - whole%value) <= 1.0e-5_dp*abs(whole%value)) then
            futile = futile + 1
        end if
    end subroutine bisect

    recursive type(piece) function measured(f, a, b, points, depth) result(part)
        class(integrand), intent(in) :: f
        real(dp), intent(in) :: a, b
        integer, intent(in) :: points, depth
        type(value_table) :: table

        part = piece(a, b, 0, 0, 0, depth)
        call apply_rule(f, points, table, part)
    end function measured

    !> The value and the error of a piece. The rows that the table has are not evaluated again.
    recursive subroutine apply_rule(f, points, table, part)
        class(integrand), intent(in) :: f
        integer, intent(in) :: points
        type(value_table), intent(inout) :: table
        type(piece), intent(inout) :: part
        real(dp) :: centre, half, mean, variation
        integer :: first, rows, i

        first = first_row(findloc(rule_sizes, points, dim=1))
        rows = (points + 1)/2
        centre = part%a/2 + part%b/2
        half = part%b/2 - part%a/2
        associate (node => rules(1, first:first + rows - 1), values => table%values(:, :rows), &
            fine => rules(2, first:first + rows - 1), coarse => rules(3, first:first + rows - 1))
            do i = table%rows + 1, rows
                values(:, i) = f%at(centre - half*node(i))
                if (node(i) /= 0) values(2, i) = f%at(centre + half*node(i))
            end do
            table%rows = rows
            mean = sum(fine*(values(1, :) + values(2, :)))/2
            part%value = 2*half*mean
            part%error = abs(part%value - half*sum(coarse*(values(1, :) + values(2, :))))
            variation = abs(half)*sum(fine*(abs(values(1, :) - mean) + abs(values(2, :) - mean)))
            part%rounding = max(50*eps, 2*f%precision)*abs(half)* &
                sum(fine*(abs(values(1, :)) + abs(values(2, :))))
        end associate
        ! The difference is the error of the coarser rule, which the finer one far improves on.
        if (variation > 0) part%error = variation*min(1.0_dp, (200*part%error/variation)**1.5_dp)
        part%error = max(part%error, part%rounding)
    end subroutine apply_rule

end module thalweg_imsl_quadrature
