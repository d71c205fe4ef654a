!> The matrices and limits of a quadratic program, as the methods hold them.
module thalweg_qp_model
    use thalweg_kinds, only: dp, eps
    use thalweg_qp_constraints, only: qp_constraints
    use thalweg_qp_hessian, only: qp_hessian
    implicit none
    private
    public :: envelop, largest_magnitude

    type, public :: qp_model
        type(qp_hessian) :: hessian
        type(qp_constraints) :: constraints
        !> The relative error in the data. Constraints that conflict by no more are consistent.
        real(dp) :: precision = eps
    contains
        procedure, non_overridable :: prepare
    end type qp_model

contains

    pure subroutine prepare(self, n, max_rows, stat)
        class(qp_model), intent(inout) :: self
        integer, intent(in) :: n, max_rows
        integer, intent(out) :: stat

        call self%hessian%prepare(n, stat)
        if (stat == 0) call self%constraints%prepare(n, max_rows, stat)
    end subroutine prepare

    !> Raise each magnitude in a computed vector to the scale of its rounding error, which is that
    !> of the largest element. Elements are compared both as they stand and in the given units, and
    !> the smaller scale is taken, since either way of comparing may be the meaningless one.
    pure subroutine envelop(n, magnitudes, units)
        integer, value :: n
        real(dp), intent(inout) :: magnitudes(n)
        real(dp), intent(in) :: units(n)
        real(dp) :: largest, largest_in_units
        integer :: j

        largest = 0
        largest_in_units = 0
        do j = 1, n
            largest = max(largest, magnitudes(j))
            largest_in_units = max(largest_in_units, magnitudes(j)/units(j))
        end do
        magnitudes = min(largest, largest_in_units*units)
    end subroutine envelop

    !> maxval(abs(x)), without the care for NaN that keeps it from being quick.
    pure real(dp) function largest_magnitude(n, x) result(largest)
        integer, value :: n
        real(dp), intent(in) :: x(n)
        integer :: j

        largest = 0
        do j = 1, n
            largest = max(largest, abs(x(j)))
        end do
    end function largest_magnitude

end module thalweg_qp_model
